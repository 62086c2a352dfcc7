"""What the terminal says about a home's first login."""

import os
from contextlib import suppress

import psycopg

from core import first_login
from core.home import Home
from operations.launcher.status import StackStatus


def has_login(home: Home) -> bool:
    # The ORM cannot connect, because `ictal up` read its settings before Postgres started.
    url = home.read("servers").get("DATABASE_URL", "")
    with suppress(psycopg.Error), psycopg.connect(url, connect_timeout=5) as connection:
        return bool(connection.execute(first_login.ANY_LOGIN).rowcount)
    return False


def invitation(home: Home, found: StackStatus) -> list[str]:
    """The lines that give the link for the first login, while there is one to make."""
    if not (path := first_login.path(home)) or has_login(home):
        return []
    if _output_is_the_journal():
        # Other accounts can read the journal, and it is kept.
        command = home.command_line("status")
        return ["Nobody can log in yet. For the link that sets Ictal up, run:", f"  {command}"]
    lines = ["To set Ictal up, open this link. It works once, for whoever holds it:"]
    lines.append(f"  {found.web}{path}")
    if at_home := found.on_home_network().get("web"):
        return [*lines, "Or, from a phone or computer on the home network:", f"  {at_home}{path}"]
    return [*lines, "No browser on this machine? Start it as `ictal up --listen 0.0.0.0` instead."]


def _output_is_the_journal() -> bool:
    with suppress(OSError):
        output = os.fstat(1)
        return os.environ.get("JOURNAL_STREAM") == f"{output.st_dev}:{output.st_ino}"
    return False
