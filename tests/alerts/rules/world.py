"""Four patients with shared contacts or staff, their phones, and a server that can fail."""

import re
import time
from dataclasses import dataclass
from datetime import time as clock_time
from datetime import timedelta
from typing import NamedTuple

from django.test import Client
from django.utils import timezone
from rest_framework.test import APIClient

from alerts import worker
from alerts.delivery import sender, threads
from alerts.duty import shifts
from alerts.escalation import plans
from alerts.models import Alert, Delivery
from detection.models import Cue
from devices import credentials
from operations.standin.records import Call, speech_of
from patients import tokens
from patients.models import Patient
from tests.alerts.support import EFUA, KOFI, YAW, tunnel
from tests.groups import ANN, BOB, House
from tests.people import member

PHONES = {"Efua": EFUA, "Kofi": KOFI, "Yaw": YAW, "Nia": "+12025550114", "Ann": ANN, "Bob": BOB}
PEOPLE = {phone: person for person, phone in PHONES.items()}
#: Each patient's contacts, in calling order. Efua has a login, and Yaw takes only calls.
CONTACTS = {"Ama": ("Efua", "Kofi", "Yaw"), "Ben": ("Efua", "Yaw"), "Cleo": ("Nia", "Kofi")}
#: Dan lives in a house. Its rota, in UTC, changes three minutes into every story.
STAFF = ("Ann", "Bob", "Nia")
ROTA = {"Ann": (clock_time(22), clock_time(2, 15)), "Bob": (clock_time(2, 15), clock_time(7))}


class Wearer(NamedTuple):
    """A patient, or the same patient in a drill."""

    name: str
    drill: bool = False

    def __str__(self):
        return self.name + " (drill)" * self.drill


WEARERS = (Wearer("Ama"), Wearer("Ben"), Wearer("Cleo"), Wearer("Ama", drill=True), Wearer("Dan"))


@dataclass
class Message:
    """A text or a call that a phone received."""

    record: object
    person: str
    words: str
    #: The ids of the alert and the delivery that sent it. An answer to a text has neither.
    alert: int | None
    delivery: int | None
    #: It tells of somebody's answer, and is not the alert itself.
    is_news: bool

    @property
    def is_call(self):
        return isinstance(self.record, Call)

    @property
    def asks_someone_to_go(self):
        return bool(
            re.search(r"Reply 1 (\d+ )?if going|Press 1 if you are on your way", self.words)
        )

    @property
    def code(self):
        found = re.search(r"Reply 1 (\d{3})\b", self.words)
        return found[1] if found else ""

    @property
    def link(self):
        found = re.search(r"/r/\S+", self.words)
        return found[0] if found else ""


class Attempt(NamedTuple):
    """A request for a call, whether or not Twilio took it."""

    at: float
    person: str
    words: str


class World:
    """What exists outside the rules. It knows nothing of what ought to happen."""

    def __init__(self, twilio, clock, patch):
        self.twilio, self.clock = twilio, clock
        self.patients = {name: Patient.objects.create(name=name) for name in CONTACTS}
        self.user = member("efua", first_name="Efua")
        for name, patient in self.patients.items():
            for position, person in enumerate(CONTACTS[name]):
                user = self.user if person == "Efua" else None
                reach = {"phone": PHONES[person], "takes_texts": person != "Yaw", "user": user}
                patient.contacts.create(name=person, position=position, **reach)
                if user:
                    patient.team.create(user=user, role="family")
            plans.create_default(patient)
        self.patients["Cleo"].plans.update(grace_seconds=20)
        self.house = House(time_zone="UTC", phones={who: PHONES[who] for who in STAFF})
        self.staff = {who: getattr(self.house, who.lower()) for who in STAFF}
        self.patients["Dan"] = self.house.admit("Dan")
        for who, hours in ROTA.items():
            self.house.works(self.staff[who], hours)
        #: Who may be alerted for each patient. Someone who is removed leaves this.
        self.contacts = {name: {*people} for name, people in (CONTACTS | {"Dan": STAFF}).items()}
        self.devices = {
            wearer: credentials.issue(self.patients[wearer.name], "Wrist", drill=wearer.drill)[0]
            for wearer in WEARERS
        }
        self.browser, self.api = Client(), APIClient()
        self.browser.force_login(self.user)
        self.api.credentials(HTTP_AUTHORIZATION=f"Bearer {tokens.issue(self.user, 'test')}")
        self.messages, self.attempts, self.webhooks = [], [], []
        #: Whether the next worker to send dies "before" or "after" its request, and what it held.
        self.dies, self.orphans = None, set()
        #: The people whose numbers Twilio may have refused for good.
        self.refused = set()
        self._listen(patch)
        self._let_workers_die(patch)

    def collect(self):
        """The messages that have arrived since this was last called."""
        sent = [r for r in list(self.twilio.records.values()) if not getattr(r, "inbound", False)]
        new = []
        for record in sent[len(self.messages) :]:
            delivery = int(record.callback.split("/")[-2]) if record.callback else None
            row = Delivery.objects.filter(pk=delivery).values_list("alert", "topic")
            alert, topic = row.get() if delivery else (None, "")
            words = record.speech if isinstance(record, Call) else record.body
            new.append(
                Message(record, PEOPLE[record.to], words, alert, delivery, topic == "response")
            )
        self.messages += new
        return new

    def settle(self):
        """Do what the worker would, until nothing is due. A dead worker's lease must lapse."""
        shifts.keep_up()
        for _ in range(50):
            threads.wait()
            now = timezone.now()
            cues = Cue.objects.filter(handled_at=None)
            if worker.due_since(now) and (cues.exists() or min(self._deadlines()) <= now):
                worker.advance()
            elif worker.notices_due_since(now):
                worker.notify()
            else:
                return
        raise AssertionError("the work never ends")

    def pass_time(self, seconds, at_each_stop):
        """Let time pass with the server running, stopping whenever it or a phone is due to act."""
        end = timezone.now() + timedelta(seconds=seconds)
        while (now := timezone.now()) < end:
            calls = [call.over_at - time.time() for call in self.twilio.calls() if call.live]
            stops = [*self._deadlines(), *(now + timedelta(seconds=s + 0.001) for s in calls)]
            self.clock.move_to(min([end, *(at for at in stops if at > now)]), tick=False)
            self.end_calls()
            self.settle()
            at_each_stop()

    def stop_server(self, seconds):
        """Twilio's callbacks are lost while the server is away."""
        self.clock.shift(seconds)
        self.end_calls(callbacks=False)

    def end_calls(self, callbacks=True):
        """Let the calls whose time is over ring out."""
        for call in self.twilio.calls():
            if call.live and call.over_at <= time.time():
                status = "completed" if call.answered_at else "no-answer"
                if callbacks:
                    self.twilio.report(call, status)
                call.status = status

    def _deadlines(self):
        timed = [(Alert, "due_at"), (Delivery, "due_at"), (Delivery, "hang_up_at")]
        first, *others = (
            model.objects.exclude(**{field: None}).order_by().values_list(field)
            for model, field in timed
        )
        return [at for (at,) in first.union(*others)]

    def _listen(self, patch):
        log_request = self.twilio.log_request

        def note_attempt(kind, form):
            if kind == "call":
                words = speech_of(form["Twiml"][0])
                self.attempts.append(Attempt(time.time(), PEOPLE[form["To"][0]], words))
            return log_request(kind, form)

        def note_webhook(*webhook):
            self.webhooks.append(webhook)
            return tunnel(*webhook)

        patch.setattr(self.twilio, "log_request", note_attempt)
        patch.setattr(self.twilio, "_post", note_webhook)

    def _let_workers_die(self, patch):
        send = sender._send

        def send_or_die(channel, message, has_spare):
            if not (dies := self.dies):
                return send(channel, message, has_spare)
            self.dies = None
            self.orphans.add(message.delivery_id)
            if dies == "after":
                sender.SENDERS[channel](message)
            return sender._leases.release(message.delivery_id)

        patch.setattr(sender, "_send", send_or_die)
