from typing import Any

import django.db.models.deletion
from django.conf import settings
from django.db import migrations, models


def start_from_the_beats(apps: Any, schema_editor: Any) -> None:
    """The upgrade's own gap began when the processes of the earlier version last worked."""
    last = apps.get_model("patients", "Beat").objects.aggregate(at=models.Min("at"))["at"]
    if last:
        apps.get_model("patients", "Uptime").objects.create(pk=1, starts=last, ends=last)


def count_a_yes_as_chosen(apps: Any, schema_editor: Any) -> None:
    patients = apps.get_model("patients", "Patient").objects
    patients.filter(call_when_lost_at_night=True).update(night_call_chosen=True)


class Migration(migrations.Migration):
    dependencies = [
        ("patients", "0003_proof_of_protection"),
        migrations.swappable_dependency(settings.AUTH_USER_MODEL),
    ]

    operations = [
        migrations.CreateModel(
            name="Away",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("starts", models.DateTimeField()),
                ("ends", models.DateTimeField(db_index=True)),
                ("left_at", models.DateTimeField(blank=True, editable=False, null=True)),
            ],
            options={
                "verbose_name": "time away",
                "verbose_name_plural": "times away",
                "ordering": ["-starts", "-id"],
            },
        ),
        migrations.CreateModel(
            name="Uptime",
            fields=[
                (
                    "id",
                    models.BigAutoField(
                        auto_created=True, primary_key=True, serialize=False, verbose_name="ID"
                    ),
                ),
                ("starts", models.DateTimeField()),
                ("ends", models.DateTimeField()),
                ("interrupted", models.BooleanField(default=False)),
            ],
        ),
        migrations.RemoveIndex(
            model_name="fault",
            name="fault_awaits_all_clear",
        ),
        migrations.AddField(
            model_name="fault",
            name="notice_after",
            field=models.DateTimeField(blank=True, null=True),
        ),
        migrations.AddField(
            model_name="fault",
            name="tell_end",
            field=models.BooleanField(default=False),
        ),
        migrations.AddField(
            model_name="patient",
            name="bedtime_message",
            field=models.BooleanField(
                default=False,
                help_text="When the night starts, tell the contacts if not protected.",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="morning_message",
            field=models.BooleanField(
                default=False,
                help_text="When the night ends, send its time watched and its events.",
            ),
        ),
        migrations.AddField(
            model_name="patient",
            name="night_call_chosen",
            field=models.BooleanField(default=False, editable=False),
        ),
        migrations.AddIndex(
            model_name="fault",
            index=models.Index(
                condition=models.Q(
                    models.Q(("noticed_at__isnull", False), ("tell_end", True), _connector="OR"),
                    ("all_clear_at", None),
                ),
                fields=["closed_at"],
                name="fault_awaits_all_clear",
            ),
        ),
        migrations.AddIndex(
            model_name="fault",
            index=models.Index(fields=["patient", "-opened_at"], name="fault_history"),
        ),
        migrations.AddField(
            model_name="away",
            name="patient",
            field=models.ForeignKey(
                on_delete=django.db.models.deletion.CASCADE,
                related_name="aways",
                to="patients.patient",
            ),
        ),
        migrations.AddField(
            model_name="away",
            name="user",
            field=models.ForeignKey(
                blank=True,
                null=True,
                on_delete=django.db.models.deletion.SET_NULL,
                related_name="+",
                to=settings.AUTH_USER_MODEL,
            ),
        ),
        migrations.RunPython(start_from_the_beats, migrations.RunPython.noop),
        migrations.RunPython(count_a_yes_as_chosen, migrations.RunPython.noop),
    ]
