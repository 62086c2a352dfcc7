"""`ictal demo`: try Ictal with simulated patients."""

from contextlib import closing
from typing import Any

from core.home import Home
from operations.demo import launch
from operations.launcher.console import Console
from operations.launcher.supervisor import until_signalled
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Run Ictal in ICTAL_HOME/demo, with simulated patients and a stand-in for Twilio."

    def handle(self, *args: Any, **options: Any) -> None:
        home = Home.from_environment().demo
        with until_signalled(), home.claimed(), closing(Console()) as console:
            launch.run(home, console)
