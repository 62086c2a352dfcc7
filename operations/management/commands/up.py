"""`ictal up`: run the whole service on this machine."""

import contextlib
import threading
from functools import partial
from typing import Any

import psycopg

from core.home import Home
from operations.launcher.console import Console
from operations.launcher.stack import Stack
from operations.launcher.status import StackStatus
from operations.launcher.supervisor import until_signalled
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = (
        "Run every process of Ictal, restarting any that dies or freezes, until Ctrl-C or SIGTERM."
    )

    def handle(self, *args: Any, **options: Any) -> None:
        home = Home.from_environment()
        with until_signalled(), home.claimed(), contextlib.closing(Console()) as console:
            stack = Stack(home, console)
            console.say(f"Starting Ictal in {home.path}")
            # These checks run in a thread, so that the start does not wait for Twilio to answer.
            threading.Thread(target=_warn, args=(console,), daemon=True).start()
            stack.run(partial(_welcome, stack))


def _warn(console: Console) -> None:
    from alerts.delivery import readiness

    for warning in readiness.warnings():
        console.say(f"WARNING: {warning}")


def _welcome(stack: Stack, status: StackStatus) -> None:
    lines = [
        "Ictal is ready. It is not a certified medical device.",
        f"  Admin   {status.web}/admin/",
        f"  MQTT    {status.mqtt.host}:{status.mqtt.port}",
        f"  Logs    {stack.home.logs}",
    ]
    if urls := status.on_home_network().values():
        lines.append(f"On the home network, not encrypted: {' and '.join(urls)}")
    if not _has_administrator(str(stack.servers["DATABASE_URL"])):
        lines.append("Nobody can log in yet. In another terminal, run:")
        lines.append(f"  {stack.home.command_line('createsuperuser')}")
    stack.console.say("\n".join(lines))


def _has_administrator(url: str) -> bool:
    # The ORM cannot connect, because this process read its settings before Postgres started.
    with contextlib.suppress(psycopg.Error), psycopg.connect(url) as connection:
        return bool(connection.execute("SELECT 1 FROM auth_user WHERE is_superuser").rowcount)
    return False
