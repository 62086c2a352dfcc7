"""`ictal modem`: send texts and place calls through the modem that ICTAL_MODEM names."""

import signal
from contextlib import suppress
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError

from alerts.modem.service import Service
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Send texts, place calls and take replies through the modem that ICTAL_MODEM names."

    def handle(self, *args: Any, **options: Any) -> None:
        if not settings.ICTAL_MODEM:
            raise CommandError("ICTAL_MODEM is not set. It names a serial port, as /dev/ttyUSB2.")
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        with suppress(KeyboardInterrupt):
            Service(settings.ICTAL_MODEM).run()
