"""Sending the queued texts, one part at a time, and following their status reports."""

import logging
import secrets
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from alerts.channels import sms
from alerts.channels.base import Failure, Outcome
from alerts.delivery import outcomes
from alerts.models import Delivery, ModemMessage
from alerts.modem import pdu, troubles
from alerts.modem.device import Modem
from alerts.modem.port import Refused

log = logging.getLogger(__name__)

#: A text that belongs to no alert has no delivery to be tried again, so its own row is.
_RETRY = timedelta(seconds=30)


@dataclass
class _Text:
    message: ModemMessage
    parts: list[bytes]
    #: The numbers of the parts that are sent, and not yet reported as delivered.
    awaited: set[int | None] = field(default_factory=set)


class Texts:
    """If the process is killed, a text that was partly sent is sent again whole."""

    def __init__(self) -> None:
        self._begun: dict[int, _Text] = {}
        self._reported: dict[int | None, _Text] = {}
        self._reference = secrets.randbelow(256)

    def keep_only(self, queued: list[ModemMessage]) -> None:
        ids = {message.pk for message in queued}
        self._begun = {pk: text for pk, text in self._begun.items() if pk in ids}

    def send_part(self, modem: Modem, message: ModemMessage, now: datetime) -> None:
        try:
            text = self._begun.get(message.pk) or self._begin(message)
            number = modem.send_part(text.parts[0])
        except Refused as refusal:
            self._finish(message, troubles.of_a_text(refusal.code), now)
            return
        except ValueError:
            outcome = Outcome.failed(Failure.ADDRESS, troubles.BAD_NUMBER.happened)
            self._finish(message, outcome, now)
            return
        del text.parts[0]
        text.awaited.add(number)
        self._reported[number] = text
        if not text.parts:
            self._finish(message, Outcome(Delivery.Status.SENT, "sent", f"modem {number}"), now)

    def note(self, report: pdu.Report) -> None:
        if not (report.is_delivered or report.has_failed):
            return
        if not (text := self._reported.pop(report.reference, None)):
            return
        if report.is_delivered:
            text.awaited.discard(report.reference)
        if report.has_failed or not (text.awaited or text.parts):
            status = "undelivered" if report.has_failed else "delivered"
            outcomes.record(text.message.delivery_id or 0, sms.outcome_of(status, None))

    def _begin(self, message: ModemMessage) -> _Text:
        self._reference += 1
        parts = pdu.submit(message.address, message.body.translate(pdu.PLAINER), self._reference)
        text = self._begun[message.pk] = _Text(message, parts)
        return text

    def _finish(self, message: ModemMessage, outcome: Outcome, now: datetime) -> None:
        self._begun.pop(message.pk, None)
        if outcome.failure:
            log.warning("Text %d by the modem: %s", message.pk, outcome.detail)
        row = ModemMessage.objects.filter(pk=message.pk)
        if message.delivery_id:
            outcomes.record(message.delivery_id, outcome)
        elif outcome.failure == Failure.TEMPORARY:
            row.update(due_at=now + _RETRY)
            return
        row.delete()
        message.body = ""
