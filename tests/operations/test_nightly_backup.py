"""Backups that run by themselves, with the real pg_dump. The story begins at 03:12."""

import os
import shutil
from datetime import timedelta

import pytest
from django.utils import timezone

from operations import backup, nightly_backup
from operations.nightly_backup import NightlyBackup
from tests.alerts.support import KOFI

DAY = 24 * 3600


@pytest.fixture
def folder(settings, tmp_path):
    settings.ICTAL_HOME, settings.ICTAL_BACKUP_KEEP = tmp_path, 2
    (made := tmp_path / "drive").mkdir()
    settings.ICTAL_BACKUP_FOLDER = made
    return made


@pytest.fixture
def later(household, folder):
    """Let time pass, and run the job until it has seen how its backup ended."""
    job = NightlyBackup()
    household.set(created_at=timezone.now())

    def run(seconds):
        household.skip(seconds)
        job.run()
        if job.thread:
            job.thread.join()
        job.run()
        household.run(10)

    return run


def test_one_is_made_each_night_and_only_old_nightly_ones_are_removed(later, folder, settings):
    own = ["before-upgrade-20250101-000000.tar", "ictal-20250101-000000.tar", "nightly-notes.tar"]
    for name in [*own, "nightly-20250101-030000.tar"]:
        (folder / name).touch()
    (draft := folder / ".ictal-killed").mkdir()
    (draft / backup.DUMP).touch()
    os.utime(draft, (0, 0))
    later(DAY - 3600)
    assert len(list(folder.iterdir())) == 5
    for seconds in (3600, 7200, 3 * DAY):
        later(seconds)
    made = sorted(path for path in folder.iterdir() if path.name not in own)
    assert [path.name[:16] for path in made] == ["nightly-20260116", "nightly-20260119"]
    assert len(list(folder.iterdir())) == 5
    assert backup.read_manifest(made[-1]).secret_key == settings.SECRET_KEY
    settings.ICTAL_BACKUP_KEEP = 0
    later(DAY)
    assert sorted(path for path in folder.iterdir() if path.name not in own) == made


def test_a_failure_is_a_fault_that_waits_for_the_morning_and_ends_with_a_backup(
    later, household, folder
):
    folder.rmdir()
    later(DAY)
    assert household.state == "protected" and not household.texts
    later(5 * 3600)
    assert household.state == "degraded"
    [text] = household.story.texts(KOFI)
    assert "backup failed" in text and "folder is missing" in text and str(folder) not in text
    later(timedelta(hours=16).total_seconds())
    assert household.state == "degraded" and len(household.texts) == 1
    folder.mkdir()
    later(3600)
    later(60)
    assert household.state == "protected" and len(list(folder.iterdir())) == 1


def test_it_never_fills_the_disk_or_trades_a_good_backup_for_none(
    later, household, folder, monkeypatch
):
    for day in (1, 2, 3):
        (folder / f"nightly-2025010{day}-030000.tar").touch()
    monkeypatch.setattr(nightly_backup, "_SPARE_BYTES", shutil.disk_usage(folder).total)
    later(DAY + 6 * 3600)
    assert "GB free" in household.patient.faults.get().detail
    assert len(list(folder.iterdir())) == 3
