"""Windows were stored by their device's clock. From here on they are stored at their true time."""

from django.db import migrations, models

# Each window that had a clock offset is taken out and put back at its true time, in that day's
# table if there is one. Its packed samples begin with a version byte and then their origin, a
# little-endian float, where `float8send` gives a big-endian one. A window whose true time is taken
# is tried again a microsecond later, so that none is lost.
TO_TRUE_TIME = """
CREATE TEMPORARY TABLE moving AS
SELECT *, start AS old_start, start - make_interval(secs => clock_offset) AS new_start
FROM devices_window WHERE clock_offset <> 0;
DELETE FROM devices_window WHERE clock_offset <> 0;

UPDATE devices_device SET widest_offset = widest
FROM (SELECT device_id, max(abs(clock_offset)) AS widest FROM moving GROUP BY device_id) w
WHERE id = w.device_id;

CREATE TEMPORARY TABLE days AS
SELECT right(inhrelid::regclass::text, 8) AS day FROM pg_inherits
WHERE inhparent = 'devices_window_dated'::regclass AND NOT inhdetachpending;

DO $$ BEGIN
WHILE EXISTS (SELECT FROM moving) LOOP
    WITH chosen AS (
        SELECT DISTINCT ON (device_id, new_start, kinds) ctid AS place, * FROM moving
        ORDER BY device_id, new_start, kinds, received_at
    ), stored AS (
        INSERT INTO devices_window (
            device_id, start, "end", received_at, clock_offset, boot, seq, kinds, stray, future, data
        )
        SELECT device_id, new_start, new_start + ("end" - old_start), received_at,
            extract(epoch FROM old_start) - extract(epoch FROM new_start), boot, seq, kinds,
            to_char(new_start AT TIME ZONE 'UTC', 'YYYYMMDD') NOT IN (SELECT day FROM days), future,
            overlay(data PLACING (
                SELECT string_agg(substring(origin FROM i FOR 1), '' ORDER BY i DESC)
                FROM float8send(date_part('epoch', new_start)) origin, generate_series(1, 8) i
            ) FROM 2)
        FROM chosen ON CONFLICT DO NOTHING RETURNING device_id, start AS new_start, kinds
    ), placed AS (
        SELECT chosen.* FROM chosen JOIN stored USING (device_id, new_start, kinds)
    ), pending AS (
        UPDATE devices_pendingwindow p
        SET start = w.new_start, "end" = w.new_start + (p."end" - p.start) FROM placed w
        WHERE (p.device_id, p.start, p.kinds, p.received_at)
            = (w.device_id, w.old_start, w.kinds, w.received_at)
    )
    DELETE FROM moving USING placed WHERE moving.ctid = placed.place;
    UPDATE moving SET new_start = new_start + interval '1 microsecond';
END LOOP;
END $$;
DROP TABLE moving, days;
"""


class Migration(migrations.Migration):
    dependencies = [
        ("devices", "0005_event_retries"),
    ]

    operations = [
        migrations.AddField(
            model_name="device",
            name="widest_offset",
            field=models.FloatField(db_default=0.0, default=0.0, editable=False),
        ),
        migrations.AddField(
            model_name="pendingwindow",
            name="due_at",
            field=models.DateTimeField(blank=True, null=True),
        ),
        migrations.AddField(
            model_name="pendingwindow",
            name="moved",
            field=models.BooleanField(db_default=False, default=False),
        ),
        migrations.RunSQL([TO_TRUE_TIME]),
    ]
