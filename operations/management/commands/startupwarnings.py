"""`ictal startupwarnings`: say what is amiss with Twilio's settings and account."""

from typing import Any

from alerts.delivery import readiness
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Warn of anything amiss with Twilio. `ictal up` runs this as it starts."

    def handle(self, *args: Any, **options: Any) -> None:
        for warning in readiness.warnings():
            self.say(f"WARNING: {warning}")
