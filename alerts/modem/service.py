"""The process that owns the modem: it keeps the port open, and works through the queued rows.

Everything happens in one thread, in short steps, so that no text, call or reply waits long for
another. It may be killed at any point: a delivery's lease then runs out, and it is sent again.
"""

import errno
import logging
import time
from contextlib import suppress
from datetime import datetime, timedelta

from django.db import connection
from django.utils import timezone

from alerts.channels import voice
from alerts.channels.base import Failure, Outcome
from alerts.channels.twilio_errors import Explanation
from alerts.delivery import outcomes
from alerts.models import ChannelName, Delivery, ModemMessage, ModemState
from alerts.modem import device, pdu, rows, troubles
from alerts.modem.call import Call
from alerts.modem.device import CallState, Modem
from alerts.modem.inbox import Inbox
from alerts.modem.port import Port, Refused, Silent
from alerts.modem.texts import Texts
from alerts.modem.troubles import Trouble
from core import leases, sign_of_life, sql
from core.ready_file import report_ready
from core.transactions import CONNECTION_ERRORS, isolated

log = logging.getLogger(__name__)

_IDLE_SECONDS = 0.2
_CHECK_EVERY, _RECHECK_EVERY = timedelta(seconds=5), timedelta(seconds=1)
#: The memory is also read this often, in case the announcement of a text was lost.
_READ_EVERY = timedelta(seconds=30)
#: A modem that announces no texts is asked for them this often.
_POLL_EVERY = timedelta(seconds=2)
_PUBLISH_EVERY = timedelta(seconds=2)
#: After this many seconds in one command, the messages that wait are given to another carrier.
STALLED_SECONDS = 12.0
#: A modem needs up to a minute to start and find its network, and is not reset again meanwhile.
_RESET_EVERY = timedelta(seconds=60)
#: A modem may go on saying that it has no SIM card or network until it is restarted.
_RESET_AFTER = timedelta(minutes=5)
#: A message is dropped after this long. If it is an alert's, the worker then decides afresh.
_LONGEST_QUEUED = timedelta(minutes=15)
_PORT_TROUBLES = {
    errno.EACCES: troubles.FORBIDDEN,
    errno.EPERM: troubles.FORBIDDEN,
    errno.EBUSY: troubles.IN_USE,
    errno.EAGAIN: troubles.IN_USE,
}
_has_rows = sql.has_rows(ModemMessage.objects.all())


class _Every:
    """Says when something is due again, even if the clock has been put back."""

    def __init__(self) -> None:
        self.last: datetime | None = None

    def is_due(self, interval: timedelta, now: datetime) -> bool:
        if self.last and abs(now - self.last) < interval:
            return False
        self.last = now
        return True


class Service:
    def __init__(self, path: str) -> None:
        self._path = path
        self._modem: Modem | None = None
        self._call: Call | None = None
        self._texts = Texts()
        self._inbox = Inbox(self._texts.note)
        self._trouble: Explanation | None = troubles.STARTING
        self._troubled_since: datetime | None = None
        #: The message that the command under way is for.
        self._in_hand: int | None = None
        self._checks, self._reads, self._resets, self._publications = (_Every() for _ in range(4))

    def run(self) -> None:
        """Work until an exception, such as `KeyboardInterrupt`, ends it."""
        report_ready()
        try:
            while True:
                sign_of_life.give()
                try:
                    with isolated(log, "The modem's work failed, and its rows stay due") as attempt:
                        self.step(_IDLE_SECONDS)
                    if attempt.failed:
                        time.sleep(1)
                except CONNECTION_ERRORS:
                    connection.close()
                    self._inbox.note_break()
                    self.look_again()
                    time.sleep(_IDLE_SECONDS)
        finally:
            self.close()

    def close(self) -> None:
        """Close the port. A phone goes on ringing, since the call may tell of this very stop."""
        if self._modem:
            self._modem.port.close()
        self._modem = None

    def look_again(self) -> None:
        """Have the next step check the modem and read its memory, whenever that was last done."""
        self._checks.last = self._reads.last = self._publications.last = None

    def step(self, wait: float = 0) -> bool:
        """Do the next piece of work, or else wait so long for news. True if there may be more."""
        has_worked = False
        try:
            self._check(timezone.now())
            if self._modem:
                has_worked = self._work(self._modem, wait)
                if self._trouble == troubles.HUNG:
                    # It was only slow. The rest of a long text must not be given up for that.
                    self._set_trouble(None)
                    self._checks.last = None
            else:
                time.sleep(wait)
        except Refused:
            self._set_trouble(troubles.STARTING)
        except Silent:
            self._set_trouble(troubles.HUNG)
            self._give_up_waiting(troubles.HUNG)
            self._reset(timezone.now())
        except OSError as error:
            self.close()
            self._set_trouble(_PORT_TROUBLES.get(error.errno or 0, troubles.NO_PORT))
        finally:
            self._in_hand = None
        if self._call and not self._modem:
            # The line is lost, so the alert need not wait for this call.
            self._call.lose()
            self._call = None
        self._publish(timezone.now())
        return has_worked

    def _check(self, now: datetime) -> None:
        if not self._checks.is_due(_RECHECK_EVERY if self._trouble else _CHECK_EVERY, now):
            return
        if not self._modem:
            self._modem = Modem(Port(self._path, self._while_waiting))
            self._modem.greet()
        try:
            self._modem.check()
            # This also ends a call that an earlier process left going.
            if self._modem.calls() and not self._call:
                self._modem.hang_up()
        except (Trouble, Refused) as error:
            self._set_trouble(
                error.explanation if isinstance(error, Trouble) else troubles.STARTING
            )
            if abs(now - (self._troubled_since or now)) > _RESET_AFTER and not self._call:
                self._troubled_since = now
                self._reset(now)
        else:
            self._set_trouble(None)

    def _work(self, modem: Modem, wait: float) -> bool:
        queued = self._queued(timezone.now())
        calls = [each for each in queued if each.channel == ChannelName.VOICE]
        texts = [each for each in queued if each.channel == ChannelName.SMS]
        self._texts.keep_only(texts)
        self._hear_news(modem)
        now = timezone.now()
        if self._call:
            own = next((each for each in calls if each.pk == self._call.message.pk), None)
            self._call.advance(own.hang_up if own else ModemMessage.HangUp.NOW, now)
            if self._call.is_over:
                self._call = None
                return True
        if not self._trouble:
            # A call goes first, since it wakes people and takes no time to dial.
            if calls and not self._call:
                return self._dial(modem, calls[0], now)
            if self._reads.is_due(_READ_EVERY if modem.announces_texts else _POLL_EVERY, now):
                self._read_inbox(modem, now)
                return True
            if texts and not (self._call and self._call.holds_up_texts(now)):
                self._in_hand = texts[0].pk
                self._texts.send_part(modem, texts[0], now)
                return True
        return modem.port.wait(wait)

    def _read_inbox(self, modem: Modem, now: datetime) -> None:
        try:
            self._inbox.read(modem, now)
        except Refused as refusal:
            # It may still send, which matters more.
            log.warning("The modem's texts could not be read (%s)", refusal.code)
            self._inbox.note_break()
            modem.note_restart()

    def _queued(self, now: datetime) -> list[ModemMessage]:
        """The messages to work on, in order. Those that are no longer wanted are deleted."""
        if not _has_rows():
            return []
        queued = []
        for each in ModemMessage.objects.select_related("delivery").order_by("-urgent", "pk"):
            if self._call and each.pk == self._call.message.pk:
                queued.append(each)
            elif each.delivery and each.delivery.status != Delivery.Status.QUEUED:
                if each.channel == ChannelName.VOICE and each.delivery.sent_at:
                    # An earlier process placed this call, and did not live to see it end.
                    outcomes.record(each.delivery.pk, voice.outcome_of("canceled"))
                each.delete()
            elif now - each.created_at > _LONGEST_QUEUED:
                each.delete()
            elif each.due_at <= now:
                queued.append(each)
        return queued

    def _dial(self, modem: Modem, message: ModemMessage, now: datetime) -> bool:
        if modem.calls():
            modem.hang_up()
        self._hear_news(modem)
        call, self._in_hand = Call(modem, message, now), message.pk
        try:
            call.dial()
        except CONNECTION_ERRORS:
            self._call = call  # The phone is ringing all the same.
            raise
        self._call = None if call.is_over else call
        return True

    def _hear_news(self, modem: Modem) -> None:
        # The modem tells of a key only once, so it is kept for as long as Postgres is away.
        with modem.port.unread(CONNECTION_ERRORS) as lines:
            for line in lines:
                self._hear(modem, line, timezone.now())

    def _hear(self, modem: Modem, line: str, now: datetime) -> None:
        other = CallState.of(line)
        if line.startswith(("+CMTI", "+CDSI")):
            self._reads.last = None
        elif line.startswith("+CDS:"):
            with suppress(ValueError):
                if isinstance(report := pdu.parse(line.partition(" ")[2]), pdu.Report):
                    self._texts.note(report)
        elif line in ("RDY", "SMS Ready", "SMS DONE"):
            modem.note_restart()
            self._checks.last = None
        elif self._call:
            self._call.hear(line, now)
        elif "RING" in line or (other and other.state == device.INCOMING):
            modem.hang_up()

    def _set_trouble(self, trouble: Explanation | None) -> None:
        if trouble:
            self._inbox.note_break()
        if trouble != self._trouble:
            level = logging.WARNING if trouble else logging.INFO
            log.log(level, "%s", " ".join(trouble or ["The modem is ready."]))
            self._publications.last = self._reads.last = None
        self._troubled_since = (self._troubled_since or timezone.now()) if trouble else None
        self._trouble = trouble

    def _reset(self, now: datetime) -> None:
        """Restart the modem, and open its port afresh. A USB port goes away meanwhile."""
        if self._modem and self._resets.is_due(_RESET_EVERY, now):
            log.warning("The modem is being reset")
            with suppress(OSError):
                self._modem.reset()
        self.close()

    def _while_waiting(self, seconds: float) -> None:
        sign_of_life.give()
        if seconds > STALLED_SECONDS:
            self._set_trouble(troubles.HUNG)
        try:
            self._publish(timezone.now())
        except CONNECTION_ERRORS:
            connection.close()  # The command must be seen to its end, whatever Postgres does.

    def _publish(self, now: datetime) -> None:
        """Write the modem's state, and renew or give up the deliveries that wait for it."""
        if not self._publications.is_due(_PUBLISH_EVERY, now):
            return
        # A second process, which cannot have the port, must not speak for the one that has it.
        if self._trouble == troubles.IN_USE and _is_served(now):
            return
        state = {"at": now, "trouble": self._trouble.happened if self._trouble else ""}
        if (modem := self._modem) and not self._trouble:
            state |= {"speaks": modem.speaks, "hears_keys": modem.hears_keys}
            state |= {"number": modem.number}
        if not ModemState.objects.filter(port=self._path).update(**state):
            ModemState.objects.bulk_create([ModemState(self._path, **state)], ignore_conflicts=True)
        if _has_rows():
            ModemMessage.objects.filter(
                delivery=None, created_at__lt=now - _LONGEST_QUEUED
            ).delete()
            if self._trouble:
                self._give_up_waiting(self._trouble, but=self._in_hand)
            handed = ModemMessage.objects.values("delivery")
            waiting = Delivery.objects.filter(pk__in=handed, status=Delivery.Status.QUEUED)
            leases.take(waiting, rows.LEASE)

    def _give_up_waiting(self, trouble: Explanation, but: int | None = None) -> None:
        """Fail the deliveries that wait, so that they are sent again, perhaps by Twilio."""
        waiting = ModemMessage.objects.filter(delivery__status=Delivery.Status.QUEUED)
        for message in waiting.exclude(pk=but or 0):
            outcome = Outcome.failed(Failure.TEMPORARY, trouble.happened)
            outcomes.record(message.delivery_id or 0, outcome)
            message.delete()


def _is_served(now: datetime) -> bool:
    return troubles.explain(rows.state(now).trouble) not in (troubles.NOT_RUNNING, troubles.IN_USE)
