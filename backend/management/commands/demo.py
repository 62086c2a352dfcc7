"""`ictal demo`: try Ictal with simulated patients."""

from contextlib import closing
from typing import Any

from django.core.management.base import BaseCommand

from backend.demo import launch
from backend.launcher.console import Console
from backend.launcher.supervisor import until_signalled
from core.home import Home


class Command(BaseCommand):
    help = "Run Ictal in ICTAL_HOME/demo, with simulated patients and a stand-in for Twilio."
    requires_system_checks = []

    def handle(self, *args: Any, **options: Any) -> None:
        home = Home.from_environment().demo
        with until_signalled(), home.claimed(), closing(Console()) as console:
            launch.run(home, console)
