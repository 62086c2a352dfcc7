"""Backups come back whole, upgrades take one first, and the first version's data still opens."""

import json
import os
import subprocess
import tarfile
from datetime import timedelta

import psycopg
import pytest
from django.db import connection as django_connection
from django.db.migrations.recorder import MigrationRecorder
from psycopg.sql import SQL, Identifier

from biosignals.errors import BadInput
from core.home import Home
from devices.storage import packing
from operations import backup, upgrade
from operations.launcher.stack import ictal_command, postgres_alone
from tests.stored_data import FIRST_VERSION, SHARED_PHONE, fill


@pytest.fixture
def ictal(tmp_path):
    def run(*arguments, database_url=""):
        ours = {"ICTAL_HOME": str(tmp_path / "home"), "ICTAL_SECRET_KEY": ""}
        env = os.environ | ours | {"DATABASE_URL": database_url}
        return subprocess.run(
            ictal_command(*map(str, arguments)), env=env, capture_output=True, text=True
        )

    return run


def look(function, ictal, url):
    """What a function of `tests.stored_data` returns for another database."""
    script = f"import json, sys; sys.path.append({str(FIRST_VERSION.parents[2])!r}); "
    script += f"from tests.stored_data import {function}; print(json.dumps({function}()))"
    opened = ictal("shell", "--no-imports", "--command", script, database_url=url)
    assert opened.returncode == 0, opened.stderr
    return json.loads(opened.stdout)


def every_row(url):
    """Each table's rows as text, which includes every byte of a clip, and each sequence's place."""
    with psycopg.connect(url, options="-c timezone=UTC") as connection:
        tables = connection.execute("SELECT tablename FROM pg_tables WHERE schemaname = 'public'")
        query = SQL("SELECT whole::text FROM {} whole ORDER BY 1")
        rows = {
            name: connection.execute(query.format(Identifier(name))).fetchall()
            for (name,) in tables.fetchall()
        }
        sequences = "SELECT sequencename, last_value FROM pg_sequences ORDER BY 1"
        return rows | {"sequences": connection.execute(sequences).fetchall()}


def test_a_backup_restores_every_row_and_clip_into_an_empty_home(
    transactional_db, settings, tmp_path, ictal
):
    fill()
    original, path = every_row(settings.DATABASE_URL), tmp_path / "a backup.tar"
    assert original["detection_clippart"] and original["devices_window"]
    backup.create(path, settings.DATABASE_URL, settings.SECRET_KEY)
    assert path.stat().st_mode & 0o777 == 0o600

    restoring = ictal("restore", path)
    assert restoring.returncode == 0 and "A backup holds no settings" in restoring.stdout
    home = Home(tmp_path / "home")
    with home.claimed(), postgres_alone(home) as url:
        assert every_row(url) == original
        with psycopg.connect(url) as restored:
            count = "SELECT count(*) FROM patients_pendingchange"
            restored.execute("UPDATE patients_patient SET room = '1'")
            assert restored.execute(count).fetchone()[0] > len(original["patients_pendingchange"])

    # With nothing running, `ictal backup` starts the home's Postgres for itself.
    assert ictal("backup").returncode == 0
    (again,) = (home.path / "backups").iterdir()
    assert backup.read_manifest(again).secret_key == settings.SECRET_KEY


def test_nothing_is_ever_overwritten(db, settings, tmp_path):
    with pytest.raises(BadInput, match="not empty"):
        backup.restore(FIRST_VERSION, settings.DATABASE_URL)
    (tmp_path / "taken").touch()
    with pytest.raises(BadInput, match="already exists"):
        backup.create(tmp_path / "taken", settings.DATABASE_URL, "key")


@pytest.mark.parametrize("damage", [lambda _: b"a letter", lambda whole: whole[: len(whole) // 2]])
def test_a_file_that_is_no_whole_backup_is_refused(tmp_path, damage):
    (path := tmp_path / "backup.tar").write_bytes(damage(FIRST_VERSION.read_bytes()))
    with pytest.raises(BadInput, match="not an Ictal backup, or has been cut short"):
        backup.read_manifest(path)


def test_a_damaged_dump_leaves_the_database_empty(tmp_path, empty_database):
    with tarfile.open(FIRST_VERSION) as archive:
        dump = archive.extractfile(backup.DUMP).read()
    (tmp_path / backup.DUMP).write_bytes(dump[:-5000])
    with tarfile.open(tmp_path / "backup.tar", "w") as archive:
        archive.add(tmp_path / backup.DUMP, backup.DUMP)
    with pytest.raises(BadInput, match="pg_restore"):
        backup.restore(tmp_path / "backup.tar", empty_database)
    assert every_row(empty_database) == {"sequences": []}


@pytest.mark.slow
def test_the_first_versions_data_upgrades_after_a_backup_and_opens_whole(
    empty_database, ictal, tmp_path
):
    backup.restore(FIRST_VERSION, empty_database)
    with psycopg.connect(empty_database) as connection:  # so that there is always one to apply
        connection.execute("DROP TABLE django_session")
        connection.execute("DELETE FROM django_migrations WHERE app = 'sessions'")

    upgraded = ictal("upgrade", database_url=empty_database)
    assert upgraded.returncode == 0, upgraded.stderr
    assert "django_session" in every_row(empty_database)
    (before,) = (tmp_path / "home/backups").glob("before-upgrade-*")
    with tarfile.open(before) as archive:
        assert b"django_session" not in archive.extractfile(backup.DUMP).read()

    found = look("contents", ictal, empty_database)
    stored = json.loads(FIRST_VERSION.with_suffix(".json").read_text())
    assert found["signals"] == stored["signals"]
    for model, count in stored["rows"].items():
        assert found["rows"][model] >= count, model
    assert found["rows"]["patients.Change"] >= 7, "the rows of before the upgrade are not listed"


def test_a_phone_that_the_first_version_shared_is_rung_in_the_same_order(empty_database, ictal):
    backup.restore(SHARED_PHONE, empty_database)
    assert ictal("upgrade", database_url=empty_database).returncode == 0
    found = look("calls", ictal, empty_database)
    stored = json.loads(SHARED_PHONE.with_suffix(".json").read_text())
    assert found["rung"] == stored
    assert found["seen"] == {name: sorted(contacts) for name, contacts in stored.items()}


def test_a_database_from_a_newer_version_is_left_alone(db):
    MigrationRecorder(django_connection).record_applied("patients", "9999_from_the_future")
    with pytest.raises(BadInput, match="newer Ictal"):
        upgrade.migrate(print)


_OFFSET_WINDOWS = """
INSERT INTO devices_window
SELECT device_id, start + interval '1 hour', "end" + interval '1 hour', received_at, 3600,
    boot, seq, kinds, true, future, %(data)s
FROM devices_window WHERE start = %(start)s
"""


@pytest.mark.slow
def test_windows_and_clips_of_a_wrong_clock_move_to_their_true_time(empty_database, ictal):
    """The first version stored them by that clock. One window's true time is already taken."""
    backup.restore(FIRST_VERSION, empty_database)
    with psycopg.connect(empty_database) as connection:
        before = connection.execute("SELECT start, data FROM devices_window ORDER BY 1").fetchall()
        for start, data in before[:3]:
            late = packing.dated(data, start.timestamp() + 3600)
            connection.execute(_OFFSET_WINDOWS, {"start": start, "data": late})
        connection.execute("DELETE FROM devices_window WHERE start < %s", [before[2][0]])
        connection.execute(
            'INSERT INTO devices_pendingwindow (patient_id, device_id, start, "end", kinds,'
            ' backlog, future, received_at) SELECT 1, device_id, start, "end", kinds, false, false,'
            " received_at FROM devices_window WHERE stray ORDER BY start LIMIT 1"
        )
        parts = connection.execute("SELECT id, start, data FROM detection_clippart").fetchall()
        for pk, start, data in sorted(parts, key=lambda part: part[1], reverse=True):
            connection.execute(
                "UPDATE detection_clippart SET start = start + interval '5 s', clock_offset = 5,"
                ' "end" = "end" + interval \'5 s\', data = %s WHERE id = %s',
                [packing.dated(data, start.timestamp() + 5), pk],
            )

    upgraded = ictal("upgrade", database_url=empty_database)
    assert upgraded.returncode == 0, upgraded.stderr
    with psycopg.connect(empty_database) as connection:
        rows = connection.execute("SELECT start, data, clock_offset FROM devices_window ORDER BY 1")
        after = rows.fetchall()
        moved = connection.execute("SELECT id, start, data FROM detection_clippart").fetchall()
        pending = connection.execute("SELECT start FROM devices_pendingwindow").fetchall()
    start, data, offset = after.pop(3)
    assert (start - before[2][0], offset) == (timedelta(microseconds=1), 3599.999999)
    assert packing.dated(data, 0) == packing.dated(before[2][1], 0)
    assert [row[:2] for row in after] == before
    assert [offset for *_, offset in after[:3]] == [3600, 3600, 0]
    assert (sorted(moved), pending) == (sorted(parts), [before[0][:1]])
