"""`ictal siren`: play the sirens that are this machine's own speakers."""

from contextlib import closing
from typing import Any

from alerts.sirens.on_server import Speakers
from operations.launcher.supervisor import until_signalled
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Play the sirens that use this server's speaker. `ictal up` runs it when there is one."

    def handle(self, *args: Any, **options: Any) -> None:
        with until_signalled(), closing(Speakers()) as speakers:
            speakers.run()
