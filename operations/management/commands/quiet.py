"""`ictal quiet`: make the next stop a quiet one, for a quick restart or an upgrade."""

from typing import Any

from django.conf import settings

from core.home import Home
from operations import stopping
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Do not tell the contacts of the next stop, if it comes within 10 minutes."

    def handle(self, *args: Any, **options: Any) -> None:
        stopping.keep_next_stop_quiet(Home(settings.ICTAL_HOME))
        self.say(
            f"A stop in the next {stopping.QUIET_SECONDS // 60} minutes will not be announced. "
            "Contacts are still told afterwards if nobody was watching for over 90 s."
        )
