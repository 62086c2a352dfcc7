"""Checks of Postgres, Redis, the broker and Ictal's own processes."""

from django.conf import settings
from django.db import Error, connection
from django.db.migrations.executor import MigrationExecutor

from core.home import Home
from devices.broker import is_up
from operations.diagnostics.finding import CheckResult
from operations.launcher import status
from operations.launcher.redis import answers
from protection import health


def postgres() -> CheckResult:
    try:
        executor = MigrationExecutor(connection)
    except Error as error:
        cause = f" ({str(error).strip().splitlines()[0]})" if settings.DATABASE_URL else ""
        return _unreachable(f"It cannot be reached{cause}.", "DATABASE_URL", "postgres")
    if executor.migration_plan(executor.loader.graph.leaf_nodes()):
        fix = "Restart `ictal up`, or run `ictal upgrade`."
        return CheckResult("problem", "The database is older than this version of Ictal.", fix)
    return CheckResult("ok", "It answers, and the database is up to date.")


def redis() -> CheckResult:
    if answers(settings.REDIS_URL):
        return CheckResult("ok", "It answers.")
    return _unreachable("It cannot be reached, so alerts are seconds slower.", "REDIS_URL", "redis")


def broker() -> CheckResult:
    if settings.MQTT_URL and is_up():
        return CheckResult("ok", "It admits Ictal.")
    return _unreachable("It cannot be reached, or refuses the password.", "MQTT_URL", "broker")


def processes() -> CheckResult:
    home = Home(settings.ICTAL_HOME)
    if home.is_running():
        problems, fix = status.of(home).problems, f"Read the logs in {home.logs}."
    else:
        problems, fix = health.problems(), "Start `ictal up`, or see `docker compose ps`."
    if problems:
        return CheckResult("problem", f"Ictal is not healthy: {'; '.join(problems)}.", fix)
    return CheckResult("ok", "Ingest and the watchdog are at work.")


def _unreachable(detail: str, setting: str, log: str) -> CheckResult:
    home = Home(settings.ICTAL_HOME)
    if home.is_running():
        return CheckResult("problem", detail, f"Read {home.logs / log}.log, or check {setting}.")
    return CheckResult("problem", detail, f"Start `ictal up`, or check ICTAL_HOME and {setting}.")
