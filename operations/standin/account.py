"""What a Twilio account does: take texts and calls, report on them, and pass on what phones do."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from xml.etree import ElementTree

import requests
from twilio.request_validator import RequestValidator

from operations.standin.records import TALK_SECONDS, Call, Text, new_sid, speech_of
from operations.standin.rules import ONE_WAY, Refused, Rules

logger = logging.getLogger(__name__)

ACCOUNT_SID = "AC" + "0" * 32
AUTH_TOKEN = "stand-in"
NUMBER = "+12025550100"

OPT_OUT = {"STOP", "STOPALL", "UNSUBSCRIBE", "CANCEL", "END", "QUIT", "REVOKE", "OPTOUT"}
OPT_IN = {"START", "UNSTOP", "YES"}

#: Posts a form with headers to a URL, and returns the answer's status and body.
Post = Callable[[str, dict[str, str], dict[str, str]], tuple[int, str]]


@dataclass
class Misbehaviour:
    """A way for the API to fail, which applies to requests that create a text or a call."""

    to: str | None = None  #: only for this number
    kind: str | None = None  #: only for "text" or "call"
    times: int | None = None  #: only this often
    delay: float = 0  #: seconds between taking the request and answering it
    status: int | None = None  #: refuse with this HTTP status
    code: int | None = None  #: and this Twilio error code
    silent: bool = False  #: neither act nor answer, until `recover()`


def post_over_http(url: str, form: dict[str, str], headers: dict[str, str]) -> tuple[int, str]:
    answer = requests.post(url, data=form, headers=headers, timeout=15)
    return answer.status_code, answer.text


class Account:
    """The state behind the stand-in.

    With `automatic`, texts are delivered and unanswered calls ring out by themselves; without it,
    nothing happens until a test says so. `sms_url` is the number's webhook for incoming texts.

    A call is refused while `call_limit` others are live. Twilio does not document the HTTP status
    of that refusal, so it is `call_limit_status`. `rules` holds the account's other limits.
    """

    def __init__(
        self,
        *,
        account_sid: str = ACCOUNT_SID,
        auth_token: str = AUTH_TOKEN,
        number: str = NUMBER,
        sms_url: str = "",
        automatic: bool = True,
        call_limit: int | None = None,
        call_limit_status: int = 400,
        rules: Rules | None = None,
        post: Post = post_over_http,
        echo: Callable[[str], object] = lambda line: None,
    ) -> None:
        self.account_sid, self.auth_token, self.number = account_sid, auth_token, number
        self.sms_url, self.automatic = sms_url, automatic
        self.call_limit, self.call_limit_status = call_limit, call_limit_status
        self.rules = rules or Rules()
        self._post, self._echo = post, echo
        self._lock = threading.Lock()
        self._misbehaviours: list[Misbehaviour] = []
        self.recovered = threading.Event()
        #: Whether the server has lost its internet, so that nothing passes either way.
        self.is_cut_off = False
        self.opted_out: set[str] = set()
        self.records: dict[str, Text | Call] = {}
        #: Every request to create a text or a call, refused ones too.
        self.requests: list[dict[str, Any]] = []

    def texts(self, to: str | None = None) -> list[Text]:
        """The texts that were accepted for sending, oldest first."""
        texts = [each for each in list(self.records.values()) if isinstance(each, Text)]
        return [text for text in texts if not text.inbound and to in (None, text.to)]

    def calls(self, to: str | None = None) -> list[Call]:
        """The calls that were placed, oldest first."""
        calls = [each for each in list(self.records.values()) if isinstance(each, Call)]
        return [call for call in calls if to in (None, call.to)]

    def live_calls(self) -> list[Call]:
        """The calls that hold a line. One that nobody ends gives it up when its time is over."""
        return [call for call in self.calls() if call.live and time.time() < call.over_at]

    def misbehave(self, **misbehaviour: Any) -> None:
        """Add a `Misbehaviour`. The first that matches a request applies."""
        with self._lock:
            self._misbehaviours.append(Misbehaviour(**misbehaviour))

    def recover(self) -> None:
        """End all misbehaviour, and release the requests that are being held."""
        with self._lock:
            self._misbehaviours.clear()
            self.is_cut_off = False
            self.recovered.set()
            self.recovered = threading.Event()

    def misbehaviour_for(self, kind: str, to: str) -> Misbehaviour:
        with self._lock:
            for each in self._misbehaviours:
                if each.times != 0 and each.kind in (None, kind) and each.to in (None, to):
                    if each.times:
                        each.times -= 1
                    return each
        return Misbehaviour()

    def create_text(self, form: dict[str, list[str]]) -> Text:
        shared, body = _addressing(form), form.get("Body", [""])[0]
        self.rules.check_text(shared["to"], shared["sender"])
        if not body:
            raise Refused(400, 21602, "Message body is required.")
        if len(body) > 1600:
            raise Refused(400, 21617, "The message body exceeds the 1600 character limit.")
        if shared["to"] in self.opted_out:
            raise Refused(400, 21610, "Attempt to send to unsubscribed recipient.")
        text = Text(sid=new_sid("SM"), body=body, **shared)
        self.records[text.sid] = text
        self._echo(f"TEXT to {text.to}: {body}")
        self._later(0.2, lambda: self._deliver(text))
        return text

    def create_call(self, form: dict[str, list[str]]) -> Call:
        shared, twiml = _addressing(form), form.get("Twiml", [""])[0]
        self.rules.check_call(shared["to"], shared["sender"])
        if len(twiml) > 4000:
            raise Refused(400, 32018, "Twiml size exceeded the maximum of 4000 characters.")
        try:
            speech = speech_of(twiml)
        except ElementTree.ParseError:
            raise Refused(400, 21205, "The stand-in needs well-formed inline Twiml.") from None
        events = form.get("StatusCallbackEvent", ["completed"])
        timeout = float(form.get("Timeout", ["60"])[0])
        call = Call(sid=new_sid("CA"), twiml=twiml, events=events, timeout=timeout, **shared)
        with self._lock:
            if self.call_limit is not None and len(self.live_calls()) >= self.call_limit:
                raise Refused(self.call_limit_status, 10004, "Call concurrency limit exceeded")
            self.records[call.sid] = call
        self._echo(f"CALL to {call.to}: {speech}")
        self._later(0.2, lambda: self._ring(call))
        self._later(timeout, lambda: self._ring_out(call))
        return call

    def update_call(self, sid: str, form: dict[str, list[str]]) -> Call:
        """End a call. "canceled" spares one that was picked up, and "completed" does not."""
        call, wanted = self.records.get(sid), form.get("Status", [""])[0]
        if not isinstance(call, Call):
            raise Refused(404, 20404, f"The requested resource {sid} was not found")
        if wanted not in ("canceled", "completed"):
            raise Refused(400, 20001, "Status must be canceled or completed.")
        if not call.live:
            raise Refused(400, 21220, "Call is not in-progress. Cannot redirect.")
        if call.status != "in-progress":
            self.report(call, "canceled")
        elif wanted == "completed":
            self.report(call, "completed")
        return call

    def report(self, record: Text | Call, status: str, error_code: int | None = None) -> None:
        """Change a text's or a call's status, and send the callback that Twilio would."""
        record.status = status
        form = {"To": record.to, "From": record.sender}
        if isinstance(record, Text):
            record.error_code = error_code
            form |= {"MessageSid": record.sid, "MessageStatus": status}
            if error_code:
                form["ErrorCode"] = str(error_code)
        else:
            if status == "in-progress":
                record.answered_at = time.time()
            event = {"ringing": "ringing", "in-progress": "answered"}.get(status, "completed")
            if event not in record.events:
                return
            form |= {"CallSid": record.sid, "CallStatus": status}
        if record.callback:
            self.signed_post(record.callback, form)

    def answer(self, call: Call) -> None:
        """Pick up. The call ends by itself once its message would have been spoken."""
        self.report(call, "in-progress")
        self._later(TALK_SECONDS, lambda: self.hang_up(call))

    def hang_up(self, call: Call) -> None:
        """End a call, or decline one that is ringing."""
        if call.live:
            self.report(call, "completed" if call.status == "in-progress" else "busy")

    def press(self, call: Call, digits: str = "1") -> str:
        """Press a key, picking up first if need be. Returns what is said in answer."""
        if call.status != "in-progress":
            self.answer(call)
        form = {"CallSid": call.sid, "CallStatus": call.status, "Digits": digits}
        form |= {"To": call.to, "From": call.sender}
        if not call.gather_action:
            return call.heard
        if digits[:1] in call.finish_keys:
            # With no digits Twilio skips the action, and Ictal's calls have no verb after Gather.
            call.heard = ""
            self.hang_up(call)
        elif twiml := self.signed_post(call.gather_action, form):
            call.heard, call.later_twiml = speech_of(twiml), twiml
            self._echo(f"KEY {digits} from {call.to}: {call.heard}")
            if not call.gather_action:
                self.hang_up(call)
        return call.heard

    def reply(self, sender: str, body: str) -> Text:
        """Text the account's number from a phone. Opt-out words work as they do at Twilio.

        A text from a country with no two-way SMS is lost on the way, and its sender is not told.
        """
        text = Text(
            sid=new_sid("SM"),
            to=self.number,
            sender=sender,
            body=body,
            inbound=True,
            status="received",
        )
        if sender.startswith(ONE_WAY):
            self._echo(f"LOST reply from {sender}, whose country has no two-way SMS: {body}")
            return text
        word = body.strip().upper()
        if word in OPT_OUT:
            self.opted_out.add(sender)
        elif word in OPT_IN:
            self.opted_out.discard(sender)
        self.records[text.sid] = text
        self._echo(f"REPLY from {sender}: {body}")
        form = {"MessageSid": text.sid, "From": sender, "To": self.number, "Body": body}
        if self.sms_url and (twiml := self.signed_post(self.sms_url, form)):
            for message in ElementTree.fromstring(twiml).iter("Message"):
                answer = {"To": [sender], "From": [self.number], "Body": [message.text or ""]}
                with contextlib.suppress(Refused):
                    self.create_text(answer)
        return text

    def signed_post(self, url: str, form: dict[str, str]) -> str:
        """Send a webhook. Returns the answer's body, or nothing if it failed: none is retried."""
        if self.is_cut_off:
            return ""
        form = form | {"AccountSid": self.account_sid}
        signature = RequestValidator(self.auth_token).compute_signature(url, form)
        try:
            status, body = self._post(url, form, {"X-Twilio-Signature": signature})
        except requests.RequestException as error:
            logger.warning("A webhook of the stand-in failed: %s", type(error).__name__)
            return ""
        return body if status == 200 else ""

    def log_request(self, kind: str, form: dict[str, list[str]]) -> dict[str, Any]:
        entry = {"at": time.time(), "kind": kind, "to": form.get("To", [""])[0], "status": None}
        self.requests.append(entry)
        return entry

    def _deliver(self, text: Text) -> None:
        for status in ("sent", "delivered"):
            self.report(text, status)

    def _ring(self, call: Call) -> None:
        if call.status == "queued":
            self.report(call, "ringing")

    def _ring_out(self, call: Call) -> None:
        if call.status in ("queued", "ringing"):
            self.report(call, "no-answer")

    def _later(self, seconds: float, action: Callable[[], object]) -> None:
        if self.automatic:
            timer = threading.Timer(seconds, lambda: self.automatic and action())
            timer.daemon = True
            timer.start()


def _addressing(form: dict[str, list[str]]) -> dict[str, Any]:
    to, sender, callback = (form.get(name, [""])[0] for name in ("To", "From", "StatusCallback"))
    return {"to": to, "sender": sender, "callback": callback}
