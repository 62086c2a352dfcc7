"""Texts that have come in. Each stays on the SIM card until it has been acted on."""

import hashlib
import logging
from collections import defaultdict
from collections.abc import Callable
from datetime import datetime, timedelta

from django.utils import timezone

from alerts import phone_numbers
from alerts.escalation import replies
from alerts.models import Carrier, Contact
from alerts.modem import pdu, rows
from alerts.modem.device import Modem
from alerts.modem.port import Refused
from core.transactions import isolated

log = logging.getLogger(__name__)

#: A long text that still lacks a part is then deleted unread: the rest may have said the opposite.
_PARTS_WAIT = timedelta(minutes=10)
#: By then the network has passed on what it kept while the modem was away.
_CAUGHT_UP = timedelta(minutes=2)
#: The network dates a text to the second, rounding down.
_ROUNDING = timedelta(seconds=1)


class Inbox:
    def __init__(self, on_report: Callable[[pdu.Report], None]) -> None:
        self._on_report = on_report
        self._first_seen: dict[str, datetime] = {}
        self._listening_since: datetime | None = None
        #: Whatever was sent before this had come in, so no text that had to wait is older.
        self._broke_at: datetime | None = None

    def note_break(self) -> None:
        """Note that texts may have had to wait, so that the next ones are not taken for new."""
        if self._is_caught_up(now := timezone.now()):
            self._broke_at = now
        self._listening_since = None

    def read(self, modem: Modem, now: datetime) -> None:
        stored = modem.stored()
        self._listening_since = self._listening_since or now
        self._first_seen = {each: self._first_seen.get(each, now) for each in stored.values()}
        texts: dict[object, dict[int, pdu.Part]] = defaultdict(dict)
        for place, hexadecimal in stored.items():
            # The parts of a stranger's long texts could fill the card while they wait for the rest.
            if (part := self._part(hexadecimal)) and _is_a_contact(part.sender):
                key = (part.sender, part.reference, part.total) if part.total > 1 else place
                texts[key][place] = part
            else:
                _delete(modem, place)
        # A place that was freed is used again, so the places do not show the order.
        for found in sorted(
            texts.values(), key=lambda t: max(p.sent_at or now for p in t.values())
        ):
            places = {part.number: place for place, part in sorted(found.items())}
            parts = [found[places[number]] for number in sorted(places)]
            if len(parts) == parts[0].total:
                digest = hashlib.sha256(stored[places[1]].encode()).hexdigest()
                with isolated(log, "A text could not be acted on, and is dropped"):
                    self._act_on(f"modem {digest[:48]}", parts, now)
            elif any(abs(now - self._first_seen[stored[place]]) < _PARTS_WAIT for place in found):
                continue
            for place in found:
                _delete(modem, place)

    def _part(self, hexadecimal: str) -> pdu.Part | None:
        try:
            found = pdu.parse(hexadecimal)
        except ValueError:
            return None
        if isinstance(found, pdu.Part):
            return found
        self._on_report(found)
        return None

    def _act_on(self, sid: str, parts: list[pdu.Part], now: datetime) -> None:
        phone, body = _phone_of(parts[0].sender), pdu.text_of(parts)
        sent_at = self._sent_at(parts[-1], now)
        if body and (answer := replies.receive(sid, phone, body, sent_at, Carrier.MODEM)):
            rows.queue_text(phone, answer)

    def _sent_at(self, part: pdu.Part, now: datetime) -> datetime:
        """An old reply must not answer a new alert, but the network's clock may be hours out.

        That clock is therefore believed only for a text that may have had to wait, and only as far
        back as the break for which it waited.
        """
        if self._is_caught_up(now) or part.sent_at is None:
            return now
        dated = part.sent_at + _ROUNDING
        return min(now, max(dated, self._broke_at or dated))

    def _is_caught_up(self, now: datetime) -> bool:
        return now - (self._listening_since or now) >= _CAUGHT_UP


def _delete(modem: Modem, place: int) -> None:
    """A text that will not go must not hide those after it. It is acted on only once."""
    try:
        modem.delete(place)
    except Refused as refusal:
        log.warning("A text could not be deleted from the modem (%s)", refusal.code)


def _is_a_contact(sender: str) -> bool:
    return bool(phone := _phone_of(sender)) and Contact.objects.filter(phone=phone).exists()


def _phone_of(sender: str) -> str:
    """The contact's number that a sender's stands for, or "" unless exactly one fits."""
    if sender.startswith("+"):
        return sender
    if not sender.isdecimal() or len(sender) < 6:
        return ""
    similar = Contact.objects.filter(phone__endswith=sender[-6:]).values_list("phone", flat=True)
    fitting = {phone for phone in similar if phone_numbers.is_written_as(phone, sender)}
    return fitting.pop() if len(fitting) == 1 else ""
