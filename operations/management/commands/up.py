"""`ictal up`: run the whole service on this machine."""

import contextlib
from argparse import ArgumentParser
from functools import partial
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from core import chosen, first_login, network
from core.home import Home
from operations.launcher import welcome
from operations.launcher.console import Console
from operations.launcher.stack import Stack
from operations.launcher.status import StackStatus
from operations.launcher.supervisor import until_signalled
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = (
        "Run every process of Ictal, restarting any that dies or freezes, until Ctrl-C or SIGTERM."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--listen",
            metavar="ADDRESS",
            help="save this as ICTAL_LISTEN, as the browser's page would; 0.0.0.0 is every address",
        )

    def handle(self, *args: Any, listen: str | None, **options: Any) -> None:
        _ = settings.ICTAL_HOME  # Loading the settings reads `.env`, and refuses a wrong value.
        home = Home.from_environment()
        with until_signalled(), home.claimed(), contextlib.closing(Console()) as console:
            first_login.withdraw(home)
            if listen is not None:
                _save_listen(home, network.parse_listen(listen))
            stack = Stack(home, console)
            console.say(f"Starting Ictal in {home.path}")
            stack.run(partial(_welcome, stack), warns=True)


def _save_listen(home: Home, listen: str) -> None:
    if chosen.is_fixed("ICTAL_LISTEN"):
        raise BadInput("ICTAL_LISTEN is set, and would win over --listen. Use only one of them.")
    if listen != chosen.latest(home).get("ICTAL_LISTEN", ""):
        if absence := network.why_absent(listen):
            raise BadInput(absence)
        chosen.save(home, {"ICTAL_LISTEN": listen})


def _welcome(stack: Stack, status: StackStatus) -> None:
    lines = [
        "Ictal is ready. It is not a certified medical device.",
        f"  Admin   {status.web}/admin/",
        f"  MQTT    {status.mqtt.host}:{status.mqtt.port}",
        f"  Logs    {stack.home.logs}",
    ]
    if urls := status.on_home_network().values():
        lines.append(f"On the home network, not encrypted: {' and '.join(urls)}")
    if not welcome.has_login(stack.home):
        with contextlib.suppress(OSError):  # The disk may be full.
            first_login.renew(stack.home)
        lines += ["", *welcome.invitation(stack.home, status)]
    stack.console.say("\n".join(lines))
