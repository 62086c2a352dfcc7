"""The parts of clips were stored by their device's clock, and are now at their true time."""

import struct
from datetime import timedelta

from django.apps.registry import Apps
from django.db import migrations, models
from django.db.backends.base.schema import BaseDatabaseSchemaEditor

# Packed samples begin with a version byte and their origin.
HEAD = struct.Struct("<Bd")


def to_true_time(apps: Apps, schema_editor: BaseDatabaseSchemaEditor) -> None:
    parts = apps.get_model("detection", "ClipPart").objects
    moving = parts.exclude(clock_offset=0)
    # Each part moves into a place that the one before it has left.
    for order, own in (("start", {"clock_offset__gt": 0}), ("-start", {"clock_offset__lt": 0})):
        for part in moving.filter(**own).order_by(order).iterator(500):
            version, origin = HEAD.unpack_from(part.data)
            part.data = HEAD.pack(version, origin - part.clock_offset) + part.data[HEAD.size :]
            ahead = timedelta(seconds=part.clock_offset)
            part.start, part.end, part.clock_offset = part.start - ahead, part.end - ahead, 0
            same = parts.filter(clip=part.clip_id, device_number=part.device_number)
            while same.filter(start=part.start, kinds=part.kinds).exclude(pk=part.pk).exists():
                part.start += timedelta(microseconds=1)
            part.save()
    # A table cannot be altered while checks of its changed rows are waiting.
    schema_editor.execute("SET CONSTRAINTS ALL IMMEDIATE")


class Migration(migrations.Migration):
    dependencies = [
        ("detection", "0003_uploads_and_admin"),
    ]

    operations = [
        migrations.RunPython(to_true_time),
        migrations.RemoveField(
            model_name="clippart",
            name="clock_offset",
        ),
        migrations.AlterField(
            model_name="clippart",
            name="start",
            field=models.DateTimeField(),
        ),
    ]
