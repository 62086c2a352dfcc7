"""The list of changes, and the notes from which it is made."""

from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0010_groups"),
    ]

    operations = [
        migrations.CreateModel(
            name="PendingChange",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("kind", models.CharField(max_length=30)),
                ("row_id", models.BigIntegerField()),
                ("patient_id", models.BigIntegerField(null=True)),
                ("group_id", models.BigIntegerField(null=True)),
                ("deleted", models.BooleanField(null=True)),
                ("at", models.DateTimeField()),
            ],
            options={
                "abstract": False,
            },
        ),
        migrations.CreateModel(
            name="Change",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("kind", models.CharField(max_length=30)),
                ("row_id", models.BigIntegerField()),
                ("patient_id", models.BigIntegerField(null=True)),
                ("group_id", models.BigIntegerField(null=True)),
                ("deleted", models.BooleanField()),
                ("at", models.DateTimeField(unique=True)),
            ],
            options={
                "ordering": ["at"],
                "indexes": [
                    models.Index(fields=["row_id", "kind"], name="change_of_row"),
                    models.Index(fields=["patient_id", "at"], name="change_of_patient"),
                ],
            },
        ),
    ]
