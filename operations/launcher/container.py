"""Supervises one process of Ictal. Docker restarts one that dies, but not one that freezes."""

import os
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from django.conf import settings

from core.home import Home
from core.ready_file import report_ready
from operations import stopping
from operations.launcher import freeze_rules
from operations.launcher.processes import Process
from operations.launcher.stack import COMMANDS, ictal_command
from operations.launcher.supervisor import TICK_SECONDS, Supervisor

_COMMANDS = COMMANDS | {"broker": ["broker"], "modem": ["modem"]}
CHOICES = [" ".join(words) for words in _COMMANDS.values()]


def name_of(words: Sequence[str]) -> str | None:
    """Which of the stack's processes a command line starts, if any."""
    return next((name for name, own in _COMMANDS.items() if list(words[: len(own)]) == own), None)


def run(name: str, words: Sequence[str], home: Home, say: Callable[[str], None]) -> None:
    """Run until an exception, such as the one from `until_signalled`, stops the process."""
    process = Process(name, ictal_command(*words), Path.cwd(), env=dict(os.environ))
    process.prepare = partial(report_ready, False)
    servers = {
        key: getattr(settings, key) for key in ("DATABASE_URL", "REDIS_URL", "ICTAL_WEB_PORT")
    }
    freeze_rules.apply(process, lambda: servers)
    # The pids are recorded outside the home, which other containers share.
    with (
        tempfile.TemporaryDirectory() as folder,
        Supervisor(Home(Path(folder)), name, say) as supervisor,
    ):
        supervisor.start(process)
        try:
            while True:
                time.sleep(TICK_SECONDS)
                supervisor.restart_stopped()
        finally:
            # Every container is stopped at once, so one of them speaks for all.
            if name == "watchdog":
                command = Process("announcestop", ictal_command("announcestop"), Path.cwd())
                stopping.announce(home, command, say)
