import django.db.models.deletion
from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [
        ("alerts", "0002_alert_seizure_type"),
        ("patients", "0004_away_and_gaps"),
    ]

    operations = [
        migrations.AddField(
            model_name="alert",
            name="period_ends",
            field=models.DateTimeField(blank=True, null=True),
        ),
        migrations.AddField(
            model_name="alert",
            name="period_starts",
            field=models.DateTimeField(blank=True, null=True),
        ),
        migrations.AlterField(
            model_name="alert",
            name="kind",
            field=models.CharField(
                choices=[
                    ("seizure", "Seizure"),
                    ("help", "Call for help"),
                    ("prolonged", "Prolonged seizure"),
                    ("cluster", "Cluster of seizures"),
                    ("still", "No movement after a seizure"),
                    ("poor_vitals", "Poor pulse or oxygen"),
                    ("past", "Earlier seizure"),
                    ("fault", "Fault notice"),
                    ("opted_out", "A contact opted out"),
                    ("location", "Location"),
                    ("test", "Test"),
                    ("bedtime", "Not protected at bedtime"),
                    ("morning", "Summary of the night"),
                ],
                max_length=12,
            ),
        ),
        migrations.CreateModel(
            name="DailyMessage",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("kind", models.CharField(max_length=12)),
                ("done_at", models.DateTimeField()),
                (
                    "patient",
                    models.ForeignKey(
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="daily_messages",
                        to="patients.patient",
                    ),
                ),
            ],
            options={
                "constraints": [
                    models.UniqueConstraint(fields=("patient", "kind"), name="one_daily_each")
                ],
            },
        ),
    ]
