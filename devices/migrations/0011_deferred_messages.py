import django.db.models.deletion
import django.db.models.functions.datetime
from django.db import migrations, models

# The table fills only while the server is short of time. Compressing a message would cost more than
# all the rest of deferring it, and vacuuming or sampling the table as usual a quarter of a core.
TUNE = """
ALTER TABLE devices_deferredmessage
    SET (toast_tuple_target = 8160, autovacuum_vacuum_insert_threshold = -1,
         autovacuum_vacuum_threshold = 200000),
    ALTER id SET STATISTICS 2, ALTER device_id SET STATISTICS 2, ALTER urgent SET STATISTICS 2,
    ALTER received_at SET STATISTICS 0, ALTER earliest SET STATISTICS 0,
    ALTER backlog SET STATISTICS 0, ALTER refusal SET STATISTICS 0, ALTER payload SET STATISTICS 0;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("devices", "0010_joined_windows"),
    ]

    operations = [
        migrations.AddField(
            model_name="outbox",
            name="state_at",
            field=models.DateTimeField(blank=True, help_text="When the state changed.", null=True),
        ),
        migrations.AddField(
            model_name="pendingbatch",
            name="stored_at",
            field=models.DateTimeField(db_default=django.db.models.functions.datetime.Now()),
        ),
        migrations.CreateModel(
            name="DeferredMessage",
            fields=[
                ("id", models.BigAutoField(primary_key=True, serialize=False)),
                ("received_at", models.DateTimeField()),
                ("earliest", models.DateTimeField(blank=True, null=True)),
                ("backlog", models.BooleanField()),
                ("refusal", models.TextField(blank=True)),
                (
                    "urgent",
                    models.BooleanField(
                        help_text="It and the device's earlier messages must not wait."
                    ),
                ),
                ("payload", models.BinaryField()),
                (
                    "device",
                    models.ForeignKey(
                        db_constraint=False,
                        db_index=False,
                        on_delete=django.db.models.deletion.CASCADE,
                        related_name="+",
                        to="devices.device",
                    ),
                ),
            ],
            options={
                "indexes": [
                    models.Index(fields=["device", "id"], name="deferred_in_order"),
                    models.Index(
                        condition=models.Q(("urgent", True)),
                        fields=["urgent"],
                        name="deferred_urgent",
                    ),
                ],
            },
        ),
        migrations.RunSQL(TUNE, migrations.RunSQL.noop),
    ]
