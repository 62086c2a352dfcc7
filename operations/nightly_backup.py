"""A backup each night, of which the newest few are kept, and a fault while they fail."""

import logging
import os
import shutil
import threading
from contextlib import suppress
from datetime import datetime, time, timedelta
from pathlib import Path

from django.conf import settings
from django.db import connection
from django.utils import timezone

from biosignals.errors import BadInput
from core import sql
from core.locks import BACKUP_KEY
from operations import backup
from patients import faults, liveness
from patients.models import Beat, Fault, Patient

log = logging.getLogger(__name__)

#: On the first patient's clock. A night that the server missed is made up when it next runs.
_AT = time(3)
_STEM, _BEAT = "nightly", "backup"
_RETRY_AFTER, _HUNG_AFTER = timedelta(hours=1), timedelta(hours=3)
#: A backup must leave this much of the disk free, since a full one stops the database.
_SPARE_BYTES = 500_000_000
_LOWEST_PRIORITY = 19


class NightlyBackup:
    """Call `run` every minute. A backup has a thread of its own, as it may outlast any job."""

    def __init__(self) -> None:
        self.thread: threading.Thread | None = None
        self._began_at: datetime | None = None
        self._failure = ""

    def run(self) -> None:
        now = timezone.now()
        if not _is_due(now):
            self._began_at, self._failure = None, ""
            faults.reconcile([Fault.Kind.BACKUP], [], now)
            return
        waited = abs(now - self._began_at) if self._began_at else timedelta.max
        if self.thread and self.thread.is_alive():
            if self._began_at and waited > _HUNG_AFTER:
                self._failure = "It does not finish."
        elif waited >= _RETRY_AFTER:
            self._began_at = now
            self.thread = threading.Thread(target=self._attempt, name="backup", daemon=True)
            self.thread.start()
        if self._failure:
            faults.reconcile([Fault.Kind.BACKUP], _findings(self._failure, now), now)

    def _attempt(self) -> None:
        with suppress(OSError):  # On Linux this affects only this thread, and its pg_dump.
            os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), _LOWEST_PRIORITY)
        try:
            # Several machines may share the database. The lock ends with the connection.
            [(is_ours,)] = sql.run("SELECT pg_try_advisory_lock(%(key)s)", {"key": BACKUP_KEY})
            if is_ours:
                _back_up()
        except Exception as error:
            known = isinstance(error, BadInput)
            log.error("The nightly backup failed: %s", error, exc_info=not known)
            # The whole text may name the server's folders, which is for its log and not for a text.
            self._failure = (
                str(error) if isinstance(error, _Unfit) else "The server's log says why."
            )
        finally:
            connection.close()


class _Unfit(BadInput):
    """The folder cannot take a backup. The message is fit to be sent to a family."""


def _is_due(now: datetime) -> bool:
    first = Patient.objects.order_by("pk").first()
    if first is None or not settings.ICTAL_BACKUP_KEEP:
        return False
    last = Beat.objects.filter(name=_BEAT, at__lte=now).values_list("at", flat=True).first()
    return (last or first.created_at) < first.last_time(_AT, now)


def _findings(failure: str, now: datetime) -> list[faults.Finding]:
    """A failed backup is no reason to wake anyone, so its fault waits for each patient's day."""
    told = Fault.objects.filter(kind=Fault.Kind.BACKUP, closed_at=None)
    known = set(told.values_list("patient", flat=True))
    detail = f"The nightly backup failed. Seizures are still watched for. {failure}"
    return [
        faults.Finding(patient.pk, Fault.Kind.BACKUP, detail)
        for patient in Patient.objects.defer("rescue_plan")
        if patient.pk in known or not patient.is_night(now)
    ]


def _back_up() -> None:
    path = backup.dated_path(_STEM, settings.ICTAL_BACKUP_FOLDER)
    folder = path.parent
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise _Unfit("Its folder is missing, or cannot be written to.")
    backup.remove_abandoned_drafts(folder)
    _check_room(folder)
    backup.create(path, settings.DATABASE_URL, settings.SECRET_KEY)
    backup.read_manifest(path)
    backup.note_success()
    liveness.beat(_BEAT)
    # The new one is kept whatever its name, since the clock may have been put back.
    earlier = sorted(set(folder.glob(f"{_STEM}-????????-??????.tar")) - {path}, reverse=True)
    for old in earlier[settings.ICTAL_BACKUP_KEEP - 1 :]:
        old.unlink()


def _check_room(folder: Path) -> None:
    # The dump is on the disk twice while it is packed, and is smaller than the database.
    [(size,)] = sql.run("SELECT pg_database_size(current_database())", {})
    needed, free = 2 * size + _SPARE_BYTES, shutil.disk_usage(folder).free
    if free < needed:
        raise _Unfit(f"It needs {needed / 1e9:.1f} GB free, and the disk has {free / 1e9:.1f} GB.")
