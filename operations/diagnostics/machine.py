"""Checks of this machine: its disk, its clock, its backups and its settings."""

import contextlib
import shutil
import subprocess
import time

from django.conf import settings
from django.core import checks
from django.db import Error, connection

from core.home import Home
from operations.diagnostics.finding import CheckResult

GB = 10**9
CLOCK_SECONDS = 5
BACKUP_DAYS = 7
SET_THE_CLOCK = "Turn on network time: `sudo timedatectl set-ntp true`."


def disk() -> CheckResult:
    home = settings.ICTAL_HOME
    usage = shutil.disk_usage(next(path for path in (home, *home.parents) if path.exists()))
    detail = f"{usage.free / GB:.1f} GB of {usage.total / GB:.0f} GB are free for {home}."
    fix = "Free some space, move old backups away, or keep windows for fewer days."
    if usage.free < GB / 2:
        return CheckResult("problem", detail, fix)
    if usage.free < max(2 * GB, usage.total / 50):
        return CheckResult("warning", detail, fix)
    return CheckResult("ok", detail)


def clock() -> CheckResult:
    with contextlib.suppress(Error), connection.cursor() as cursor:
        cursor.execute("SELECT extract(epoch FROM clock_timestamp())")
        difference = abs(float(cursor.fetchone()[0]) - time.time())
        if difference > CLOCK_SECONDS:
            detail = f"It is {difference:.0f} s away from the database server's."
            return CheckResult("problem", detail, SET_THE_CLOCK)
    answer = ""
    with contextlib.suppress(OSError, subprocess.SubprocessError):
        command = ["timedatectl", "show", "--property=NTPSynchronized", "--value"]
        answer = subprocess.run(command, capture_output=True, text=True, timeout=5).stdout.strip()
    if answer == "yes":
        return CheckResult("ok", "It follows network time.")
    if answer == "no":
        return CheckResult("warning", "It does not follow network time.", SET_THE_CLOCK)
    now = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime())
    return CheckResult(
        "ok", f"It reads {now}. Whether it follows network time cannot be seen here."
    )


def backups() -> CheckResult:
    last = Home(settings.ICTAL_HOME).read("last-backup").get("at")
    fix = "Run `ictal backup FOLDER` every day, and keep the files on another machine."
    if last is None:
        return CheckResult("warning", "None has been made here.", fix)
    days = (time.time() - last) / 86400
    detail = f"The last is {days:.1f} days old."
    return CheckResult("warning", detail, fix) if days > BACKUP_DAYS else CheckResult("ok", detail)


def security() -> CheckResult:
    if settings.DEBUG:
        return CheckResult("problem", "Error pages show secrets and data.", "Unset ICTAL_DEBUG.")
    key_warnings = checks.run_checks(tags=[checks.Tags.security], include_deployment_checks=True)
    if any(warning.id == "security.W009" for warning in key_warnings):
        fix = "Set ICTAL_SECRET_KEY to 50 or more random characters, or unset it under `ictal up`."
        return CheckResult("warning", "The secret key is short enough to guess.", fix)
    return CheckResult("ok", "Debugging is off, and the secret key is long.")
