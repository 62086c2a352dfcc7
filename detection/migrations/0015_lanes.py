from django.db import migrations, models

# A lease means nothing after Postgres restarts, so its changes need not be written to the log.
UNLOGGED = "ALTER TABLE detection_lane SET UNLOGGED"


class Migration(migrations.Migration):
    dependencies = [
        ("detection", "0014_recent_episodes"),
    ]

    operations = [
        migrations.CreateModel(
            name="Lane",
            fields=[
                ("number", models.SmallIntegerField(primary_key=True, serialize=False)),
                ("worker", models.IntegerField(help_text="The id of its Postgres process.")),
                ("until", models.DateTimeField()),
                (
                    "attempts",
                    models.IntegerField(help_text="Claims since the last one that was committed."),
                ),
                (
                    "kept",
                    models.BooleanField(
                        help_text="Its worker keeps it from one claim to the next."
                    ),
                ),
            ],
        ),
        migrations.AddField(
            model_name="savedstate",
            name="version",
            field=models.BigIntegerField(db_default=0, default=0),
        ),
        migrations.RunSQL(UNLOGGED, migrations.RunSQL.noop),
    ]
