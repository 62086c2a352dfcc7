"""`ictal testalert PATIENT`: send a test through the real path, and report what became of it."""

import time
from argparse import ArgumentParser
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import BaseCommand, CommandError
from django.db.models import QuerySet

from alerts.channels import advice
from alerts.escalation import notices
from alerts.models import Alert, Carrier, Contact, Delivery
from operations.management.patients import find_patient

#: How long to wait for the messages to be sent. No request to a provider may take as long.
_SENDING_SECONDS = 30


class Command(BaseCommand):
    help = "Send a test alert to a patient's contacts, by every channel that each of them takes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("patient", help="the patient's name or id")
        parser.add_argument("--contact", metavar="NAME", help="only this contact")
        parser.add_argument(
            "--wait",
            type=int,
            default=0,
            metavar="SECONDS",
            help="wait this long for everyone to confirm, and fail if someone has not",
        )

    def handle(self, *args: Any, patient: str, contact: str | None, wait: int, **_: Any) -> None:
        try:
            sent = [notices.send_test(each).pk for each in _contacts(patient, contact)]
        except ValidationError as error:
            raise CommandError(error.message) from None
        deliveries = Delivery.objects.filter(alert__in=sent)
        unconfirmed = Alert.objects.filter(pk__in=sent, acknowledged_at=None)
        # This command leaves the sending to the running server, so that the test meets the same
        # settings as a real alert would.
        unsent = deliveries.filter(status=Delivery.Status.QUEUED, attempt=1, waiting_since=None)
        # A modem takes seconds over each text, so only an untaken one shows a stopped server.
        if not _wait_until_empty(unsent, _SENDING_SECONDS) and unsent.filter(attempted_at=None):
            deliveries.filter(attempted_at=None).delete()
            raise CommandError("Nothing is sending alerts. See `ictal status`.")
        _wait_until_empty(unconfirmed, wait)
        for each in deliveries.exclude(status=Delivery.Status.QUEUED):
            channel, detail = each.get_channel_display().lower(), each.detail
            channel += " by modem" * (each.carrier == Carrier.MODEM)
            self.stdout.write(f"{each.name}, {channel}: {each.status} ({detail})")
            if words := advice.for_delivery(each):
                self.stderr.write(f"  {words}")
        if wait and unconfirmed.exists():
            raise CommandError("Not every contact has confirmed the test.")
        if not wait and deliveries.filter(status=Delivery.Status.FAILED).exists():
            raise CommandError("Not every test could be sent.")


def _wait_until_empty(rows: QuerySet[Any], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while rows.exists():
        if time.monotonic() >= deadline:
            return False
        time.sleep(0.2)
    return True


def _contacts(patient: str, name: str | None) -> list[Contact]:
    found = find_patient(patient)
    contacts = found.contacts.all()
    if chosen := list(contacts.filter(name__iexact=name) if name else contacts):
        return chosen
    raise CommandError(f"{found} has no contact{f' called {name!r}' if name else ''}.")
