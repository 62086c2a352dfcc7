"""`ictal announcestop`: tell the contacts that Ictal is being stopped."""

import os
from typing import Any

from django.utils import timezone

from alerts.delivery import sender
from operations import stopping
from operations.management.base import IctalCommand
from protection import outages


class Command(IctalCommand):
    help = "Tell contacts that nobody will be watching. `ictal up` and Compose run this at a stop."

    def handle(self, *args: Any, **options: Any) -> None:
        notices = outages.announce_stop(timezone.now())
        if not notices:
            return
        told = sender.send_before_stop(notices, stopping.SENDING_SECONDS)
        self.say(
            f"The contacts of {told} of {len(notices)} watched patients were told of the stop."
        )
        if told < len(notices):
            os._exit(1)  # An orderly exit would wait for the requests that are still unanswered.
