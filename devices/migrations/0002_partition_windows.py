"""Django has no operation for partitions, so the empty table of windows is made again by hand."""

from django.db import migrations

PARTITION = """
DROP TABLE devices_window;
-- Widest columns first, so that none needs padding.
CREATE TABLE devices_window (
    device_id bigint NOT NULL,
    start timestamptz NOT NULL,
    "end" timestamptz NOT NULL,
    received_at timestamptz NOT NULL,
    clock_offset double precision NOT NULL,
    boot bigint,
    seq bigint,
    kinds integer NOT NULL,
    stray boolean NOT NULL,
    future boolean NOT NULL,
    data bytea NOT NULL,
    PRIMARY KEY (device_id, start, kinds, stray)
) PARTITION BY LIST (stray);
-- Packed samples hardly compress, so trying would only cost time.
ALTER TABLE devices_window ALTER data SET STORAGE EXTERNAL;
CREATE INDEX window_by_seq ON devices_window (device_id, boot, seq) WHERE seq IS NOT NULL;
CREATE TABLE devices_window_stray PARTITION OF devices_window FOR VALUES IN (true);
CREATE TABLE devices_window_dated PARTITION OF devices_window FOR VALUES IN (false)
    PARTITION BY RANGE (start);

-- Each window updates its device: with room on the page, that touches no index.
ALTER TABLE devices_device SET (fillfactor = 50);
-- A queue is nearly all dead rows, however few are alive.
ALTER TABLE devices_pendingwindow
    SET (autovacuum_vacuum_scale_factor = 0, autovacuum_vacuum_threshold = 1000,
         autovacuum_vacuum_cost_delay = 0, vacuum_truncate = false);
"""


class Migration(migrations.Migration):
    dependencies = [("devices", "0001_initial")]

    operations = [migrations.RunSQL(PARTITION, migrations.RunSQL.noop)]
