"""`ictal standin`: serve the Twilio stand-in until interrupted."""

import signal
import threading
from argparse import ArgumentParser
from typing import Any

from django.conf import settings
from django.core.management.base import CommandError

from operations import standin
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Serve a stand-in for Twilio on 127.0.0.1, with a page that acts as the family's phones."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--port", type=int, default=0, help="default: any free port")
        parser.add_argument(
            "--sms-url", help="where replies are posted (default: ICTAL_PUBLIC_URL/twilio/sms/)"
        )
        parser.add_argument(
            "--call-limit", type=int, help="refuse a call while this many are live (default: none)"
        )

    def handle(self, *args: Any, port: int, sms_url: str | None, **options: Any) -> None:
        if sms_url is None and settings.ICTAL_PUBLIC_URL:
            sms_url = settings.ICTAL_PUBLIC_URL + "/twilio/sms/"
        try:
            server = standin.StandIn(
                port,
                account_sid=settings.TWILIO_ACCOUNT_SID or standin.ACCOUNT_SID,
                auth_token=settings.TWILIO_AUTH_TOKEN or standin.AUTH_TOKEN,
                number=settings.TWILIO_FROM or standin.NUMBER,
                sms_url=sms_url or "",
                call_limit=options["call_limit"],
                echo=self.say,
            )
        except (OSError, OverflowError) as error:
            raise CommandError(f"Cannot listen on port {port}: {error}") from error
        stopped = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: stopped.set())
        with server:
            self.say(f"The Twilio stand-in and the family's phones are at {server.url}")
            # A setting that is given already stays out, because it may be a real account's token.
            lacking = [f"{k}={v}" for k, v in server.settings.items() if getattr(settings, k) != v]
            if lacking:
                self.say("\n".join(["To use it, put these in .env and restart Ictal:", *lacking]))
            stopped.wait()
