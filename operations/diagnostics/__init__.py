"""`ictal doctor`'s checks: what could keep an alert from going out, and how to mend it."""

from concurrent.futures import ThreadPoolExecutor

from django.db import connection

from operations.diagnostics import machine, outside, servers
from operations.diagnostics.finding import Check, CheckResult

CHECKS: dict[str, Check] = {
    "Postgres": servers.postgres,
    "Redis": servers.redis,
    "Broker": servers.broker,
    "Processes": servers.processes,
    "Disk": machine.disk,
    "Clock": machine.clock,
    "Backups": machine.backups,
    "Security": machine.security,
    "Twilio": outside.twilio,
    "Public URL": outside.public_url,
    "Certificates": outside.certificates,
}


def examine() -> dict[str, CheckResult]:
    """Every check at once, since each may have to wait for a timeout."""
    with ThreadPoolExecutor(len(CHECKS)) as pool:
        return dict(zip(CHECKS, pool.map(_run, CHECKS.values()), strict=True))


def _run(check: Check) -> CheckResult:
    try:
        return check()
    finally:
        connection.close()
