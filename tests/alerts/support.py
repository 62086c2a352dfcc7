"""A family, their phones and a movable clock, for telling alerts as stories."""

import re
import threading
from datetime import UTC, datetime, timedelta
from urllib.parse import urlsplit

from django.db import connection
from django.test import Client
from django.utils import timezone

from alerts import worker
from alerts.delivery import polling, threads
from alerts.escalation import plans
from alerts.models import Alert
from detection.models import Cue, Episode
from patients import places

PUBLIC_URL = "https://ictal.example"
EFUA, KOFI, YAW = "+12025550111", "+12025550112", "+12025550113"
#: 03:12 for the patient, who lives in Berlin.
NIGHT = datetime(2026, 1, 15, 2, 12, tzinfo=UTC)
NOON = NIGHT + timedelta(hours=9)
HOME = (52.52001, 13.40495)
REASON = "rhythmic shaking at 4 Hz for 20 s"


def tunnel(url, form, headers):
    """What Twilio posts to the public https address arrives here over plain local http."""
    answer = Client().post(urlsplit(url).path, form, headers=headers)
    if threading.current_thread() is not threading.main_thread():
        connection.close()  # the stand-in's thread ends, and Django's test client leaves it open
    return answer.status_code, answer.content.decode()


def link_in(text):
    """The path of the responder's page."""
    return re.search(r"/r/\S+", text)[0]


class Story:
    """Ama, with her mother Efua and her father Kofi as contacts, and the default plan."""

    #: Off unless a story is about polling, which keeps the others quick.
    polls = False

    def __init__(self, patient, twilio, clock):
        self.patient, self.twilio, self.clock = patient, twilio, clock
        self.efua = patient.contacts.create(name="Efua", phone=EFUA, position=1)
        self.kofi = patient.contacts.create(name="Kofi", phone=KOFI, position=2)
        self.plan = plans.create_default(patient)
        self.episode = None

    def settle(self):
        """Do what the worker would, until nothing is due."""
        for _ in range(50):
            threads.wait()
            now = timezone.now()
            if worker.due_since(now):
                worker.advance()
            elif worker.notices_due_since(now):
                worker.notify()
            elif self.polls and polling.due_since(now):
                polling.poll()
            else:
                return
        raise AssertionError("the work never ends")

    def wait(self, seconds):
        """Let time pass, stopping at each deadline on the way."""
        end = timezone.now() + timedelta(seconds=seconds)
        self.settle()
        while timezone.now() < end:
            self.clock.move_to(min([end, *self._deadlines()]), tick=False)
            self.settle()

    def _deadlines(self):
        fields = ["due_at", "deliveries__due_at", *(["poll_at"] if self.polls else [])]
        return [at for row in Alert.objects.values_list(*fields) for at in row if at]

    def seizure(self, lasted=20, ago=0, settle=True, **fields):
        end = timezone.now() - timedelta(seconds=ago)
        times = {"onset": end - timedelta(seconds=lasted), "alarm_at": end, "end": end}
        usual = {"patient": self.patient, "type": "tonic-clonic", "reason": REASON}
        self.episode = Episode.objects.create(**times | usual | fields)
        self.cue("detected", ago=ago, settle=settle)
        return self.episode

    def help(self, user=None):
        now = timezone.now()
        self.episode = self.episode or Episode.objects.create(
            patient=self.patient, source="help", onset=now, alarm_at=now, end=now
        )
        self.cue("help", user=user)

    def cue(self, kind, ago=0, settle=True, **fields):
        at = timezone.now() - timedelta(seconds=ago)
        if kind == "detected":
            Episode.objects.filter(pk=self.episode.pk, end__lt=at).update(end=at)
        Cue.objects.create(episode=self.episode, kind=kind, at=at, **fields)
        if settle:
            self.settle()

    def locate(self, lat, lon, ago=0):
        at = timezone.now() - timedelta(seconds=ago)
        places.record_locations([(self.patient.pk, at, lat, lon)])

    def press(self, phone, key="1"):
        heard = self.twilio.press(self.twilio.calls(phone)[-1], key)
        self.settle()
        return heard

    def reply(self, phone, body):
        self.twilio.reply(phone, body)
        self.settle()

    def end_call(self, phone, status):
        self.twilio.report(self.twilio.calls(phone)[-1], status)
        self.settle()

    def link(self, phone):
        return link_in([text for text in self.texts(phone) if "/r/" in text][-1])

    def tap(self, phone, answer):
        assert Client().post(self.link(phone), {"answer": answer}).status_code == 303
        self.settle()

    def texts(self, phone=None):
        return [text.body for text in self.twilio.texts(phone)]

    def called(self):
        return [call.to for call in self.twilio.calls()]

    @property
    def alert(self):
        """The latest about the episode."""
        return Alert.objects.filter(episode=self.episode).latest("pk")
