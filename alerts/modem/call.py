"""One call, from dialling to hanging up. It never waits, so texts go out while it rings."""

import re
from dataclasses import replace
from datetime import datetime, timedelta

from django.utils import timezone

from alerts.channels import voice
from alerts.channels.base import Outcome
from alerts.delivery import outbox, outcomes
from alerts.escalation import replies, reply_text
from alerts.models import Carrier, Delivery, ModemMessage
from alerts.modem import device, rows, speech
from alerts.modem.device import CallState, Modem
from alerts.modem.port import ENDINGS, Refused
from core.locks import Part, patient_lock
from core.transactions import CONNECTION_ERRORS

_RINGS = timedelta(seconds=voice.RING_SECONDS)
#: The one line must be free again soon, even if voicemail has picked up.
_LONGEST_TALK, _TONES_LAST = timedelta(seconds=60), timedelta(seconds=25)
_KEY_WAIT, _TONE_GAP = timedelta(seconds=voice.KEY_SECONDS), timedelta(seconds=4)
_LOOK_EVERY = timedelta(seconds=1)
#: A text that is sent while the network sets a call up may fail, so texts wait this long for that.
_SETTING_UP = timedelta(seconds=5)
#: In case the end of a phrase goes unreported, it is taken to be spoken at this slow pace.
_PER_CHARACTER = timedelta(seconds=0.12)
_KEY = re.compile(r"\+(?:RX)?DTMF: ?([0-9*#])(?:,.*)?")


class Call:
    def __init__(self, modem: Modem, message: ModemMessage, now: datetime) -> None:
        self._modem, self.message = modem, message
        self._sid = f"modem {message.pk} {now.timestamp():.0f}"
        self._dialled_at = self._look_at = self._quiet_at = now
        self._ends_at = now + _RINGS
        self._picked_up_at: datetime | None = None
        self._has_rung, self._ending = False, ""
        self._phrases: list[str] = []
        self._speaks = self._is_thanked = self._was_listed = False
        self.is_over = False

    def dial(self) -> None:
        try:
            self._modem.dial(self.message.address)
        except (Refused, ValueError) as error:
            self._ending = str(error)
            self.end()
        else:
            self._record(voice.outcome_of("ringing"))

    def holds_up_texts(self, now: datetime) -> bool:
        return not self._has_rung and abs(now - self._dialled_at) < _SETTING_UP

    def hear(self, line: str, now: datetime) -> None:
        """Take in a line that the modem said unasked."""
        if (call := CallState.of(line)) and call.is_ours:
            self._was_listed = True
            self._note(call.state, now)
        elif line in ENDINGS:
            self._ending, self._look_at = line, now
        elif re.fullmatch(r"\+CTTS: ?0", line):
            self._quiet_at = now
        elif key := _KEY.fullmatch(line):
            self._note(device.ACTIVE, now)
            self._press(key[1], now)

    def advance(self, hang_up: str, now: datetime) -> None:
        """Do what is due. `hang_up` is what the alert worker has asked for, if anything."""
        if hang_up or not self._look_at - _LOOK_EVERY <= now < self._look_at:
            self._look_at = now + _LOOK_EVERY
            if not self._is_there(now):
                self.end()
                return
        if hang_up == ModemMessage.HangUp.NOW or (hang_up and not self._picked_up_at):
            self._hang_up("canceled")
        elif now >= self._ends_at or now < self._dialled_at - _RINGS:
            self._hang_up("")
        elif self._picked_up_at and now >= self._quiet_at:
            self._sound(now)

    def end(self, status: str = "") -> None:
        """Record how it ended."""
        if self._picked_up_at:
            status = "completed"
        elif self._ending == "BUSY":
            status = "busy"
        elif not status:
            rang = self._has_rung or self._ending == "NO ANSWER"
            status = "no-answer" if rang else voice.NOT_CONNECTED
        self._record(voice.outcome_of(status))
        if status == voice.NOT_CONNECTED:
            # Without VoLTE, a 4G modem rings nobody and still sends texts.
            self._put_in_writing(timezone.now())
        ModemMessage.objects.filter(pk=self.message.pk).delete()
        self.is_over = True

    def lose(self) -> None:
        """Record that the modem went away, as one with a weak supply does each time it dials."""
        self.end("canceled" if self._has_rung else voice.NOT_CONNECTED)

    def _is_there(self, now: datetime) -> bool:
        calls = self._modem.calls()
        if any(each.state == device.WAITING for each in calls):
            self._modem.turn_away_waiting_call()
        # Why it ended, or a last key, may have been said just before that answer.
        with self._modem.port.unread(CONNECTION_ERRORS, only=_is_of_a_call) as lines:
            for line in lines:
                self.hear(line, now)
        # A call is not over merely because the modem has yet to list it, or lists none at all.
        return any(each.is_ours for each in calls) or not (self._was_listed or self._ending)

    def _note(self, state: int, now: datetime) -> None:
        self._has_rung |= state in (device.ALERTING, device.ACTIVE)
        if state == device.ENDED:
            self._look_at = min(self._look_at, now + _LOOK_EVERY / 4)
        if state == device.ACTIVE and not self._picked_up_at:
            self._picked_up_at = now
            # It is said twice, since someone just woken misses the first time.
            self._phrases = 2 * self._spoken(self.message.body)
            self._speaks = bool(self._phrases)
            self._ends_at = now + (_LONGEST_TALK if self._speaks else _TONES_LAST)
            self._record(voice.outcome_of("in-progress"))

    def _spoken(self, text: str) -> list[str]:
        return speech.phrases(text, self.message.language) if self._modem.speaks else []

    def _sound(self, now: datetime) -> None:
        if self._phrases:
            phrase = self._phrases.pop(0)
            if self._modem.say(phrase):
                self._quiet_at = now + len(phrase) * _PER_CHARACTER
                return
            self._phrases, self._speaks = [], False
            self._put_in_writing(now)
        if self._is_thanked:
            self._hang_up("")
        elif self._speaks:
            self._ends_at = min(self._ends_at, now + _KEY_WAIT * self.message.wants_answer)
        else:
            self._modem.play_tones()
            self._quiet_at = now + _TONE_GAP

    def _put_in_writing(self, now: datetime) -> None:
        """Text the words that this call cannot speak after all, unless Twilio is to place it."""
        calls = Delivery.objects.filter(pk=self.message.delivery_id or 0, passed_on=False)
        if not self._is_thanked and (call := calls.select_related("alert").first()):
            with patient_lock(call.alert.patient_id, Part.ALERTS):
                outbox.put_in_writing(call, now)

    def _press(self, key: str, now: datetime) -> None:
        is_answer = key in reply_text.KEYS
        call = Delivery.objects.filter(pk=self.message.delivery_id or 0).first()
        # Any other key would only cut the words short, and may be an echo of the tones.
        if not (is_answer and self.message.wants_answer and call and call.can_be_answered):
            return
        said = replies.press(call, self._sid, key, Carrier.MODEM, spoken=self._speaks)
        if self._speaks:
            self._modem.stop_speaking()
            self._modem.port.news(only=lambda line: line.startswith("+CTTS"))
            self._phrases = self._spoken(said)
        elif not self._is_thanked and call.contact and call.contact.takes_texts:
            rows.queue_text(call.address, said)
        self._is_thanked, self._quiet_at, self._ends_at = True, now, now + _TONES_LAST

    def _hang_up(self, status: str) -> None:
        self._modem.hang_up()
        self.end(status)

    def _record(self, outcome: Outcome) -> None:
        outcomes.record(self.message.delivery_id or 0, replace(outcome, sid=self._sid))


def _is_of_a_call(line: str) -> bool:
    return line in ENDINGS or line.startswith("+CLCC") or bool(_KEY.fullmatch(line))
