import django.contrib.postgres.fields
from django.db import migrations, models

# A queue is nearly all dead rows, however few are alive.
TUNE = """
ALTER TABLE devices_pendingbatch
    SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000,
         autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false, toast_tuple_target = 8160);
"""


class Migration(migrations.Migration):
    dependencies = [
        ("devices", "0008_sensor_logger"),
    ]

    operations = [
        migrations.CreateModel(
            name="PendingBatch",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("lane", models.SmallIntegerField()),
                (
                    "urgent",
                    models.BooleanField(
                        help_text="Its wearers may be convulsing, so it goes first."
                    ),
                ),
                ("received_at", models.DateTimeField()),
                (
                    "patients",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), size=None
                    ),
                ),
                (
                    "devices",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.BigIntegerField(), size=None
                    ),
                ),
                (
                    "starts",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.DateTimeField(), size=None
                    ),
                ),
                (
                    "kinds",
                    django.contrib.postgres.fields.ArrayField(
                        base_field=models.IntegerField(), size=None
                    ),
                ),
            ],
            options={
                "indexes": [models.Index(fields=["lane", "urgent", "id"], name="batches_in_order")],
            },
        ),
        migrations.RunSQL(TUNE, migrations.RunSQL.noop),
    ]
