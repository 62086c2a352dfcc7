"""Proof that a seizure would be turned into messages, without waiting for a seizure.

The alert worker makes its usual pass, and then takes a made-up patient from a cue to a composed
call in a transaction that is rolled back. Nothing is stored and nothing is sent.
"""

import random
import time
from datetime import datetime, timedelta

from django.db import transaction
from django.utils import timezone

from alerts import worker
from alerts.delivery import messages
from alerts.escalation import triggers
from alerts.models import ChannelName, Delivery, Person
from core import work
from core.locks import Part, patient_lock
from detection.models import Cue, Episode
from patients import liveness
from patients.models import Patient

TASK = "alerts.rehearse"
EVERY = timedelta(seconds=20)
#: The worker has this long to respond before the watchdog's fallback rehearses in its place.
_LEEWAY = timedelta(seconds=3)
#: Attempts have a beat of their own, so that a rehearsal which fails is not repeated at once.
_ATTEMPT = "rehearsal"
#: The worker starts at the same time as the watchdog, and may take this long to be ready.
_START_SECONDS = 15
_FALLBACK_FROM = time.monotonic() + _START_SECONDS
_PHONE = "+12025550199"  # This number is reserved for fiction.


def note_start() -> None:
    """A process that is forked long after this module was imported calls this as it starts."""
    global _FALLBACK_FROM
    _FALLBACK_FROM = time.monotonic() + _START_SECONDS


def request() -> None:
    """Ask the alert worker for a rehearsal, in the way that it is woken for a seizure."""
    work.wake(TASK)


def due_since(now: datetime) -> datetime | None:
    overdue = time.monotonic() > _FALLBACK_FROM and liveness.silence(_ATTEMPT) > EVERY + _LEEWAY
    return now - _LEEWAY if overdue else None


def rehearse() -> None:
    """Beat if a cue leads to a call, and raise if it does not."""
    liveness.beat(_ATTEMPT)
    worker.advance()
    # A negative id uses up no real one, and a random id lets two rehearsals run at once.
    pk = -random.SystemRandom().randrange(1, 2**30)
    with patient_lock(pk, Part.ALERTS):
        _alert_for_a_made_up_patient(pk, timezone.now())
        transaction.set_rollback(True)
    liveness.beat(liveness.ALERTING)


def _alert_for_a_made_up_patient(pk: int, now: datetime) -> None:
    patient = Patient.objects.create(pk=pk, name="Rehearsal", simulated=True)
    person = Person.objects.create(pk=pk, name="Rehearsal", phone=_PHONE)
    patient.contacts.create(pk=pk, person=person, position=1)
    episode = Episode.objects.create(pk=pk, patient=patient, onset=now, alarm_at=now, end=now)
    Cue.objects.create(pk=pk, episode=episode, kind=Cue.Kind.DETECTED, at=now)
    triggers.handle(pk, now)
    queued = Delivery.objects.filter(alert__patient=pk, due_at__lte=now)
    deliveries = list(queued.select_related("alert__patient", "alert__episode", "contact"))
    if not any(delivery.channel == ChannelName.VOICE for delivery in deliveries):
        raise RuntimeError("A rehearsed seizure led to no call.")
    for delivery in deliveries:
        messages.compose(delivery, now)
