"""The rehearsal beats only if a cue really leads to a call, and leaves nothing behind."""

import pytest
from django.db import connection
from django.utils import timezone

from alerts import rehearsal
from alerts.delivery import readiness
from alerts.models import Alert
from patients import liveness
from patients.models import Patient


def test_it_beats_and_neither_stores_nor_sends_anything(story):
    rehearsal.rehearse()
    story.settle()
    assert liveness.ALERTING not in liveness.stopped()
    assert (Patient.objects.count(), Alert.objects.count(), story.twilio.requests) == (1, 0, [])


def test_a_path_that_fails_on_every_cue_does_not_beat_and_is_not_retried_at_once(db, monkeypatch):
    monkeypatch.setattr(rehearsal, "_FALLBACK_FROM", 0)
    with connection.cursor() as cursor:
        cursor.execute("ALTER TABLE alerts_alert ADD CHECK (kind <> 'seizure')")
    assert rehearsal.due_since(timezone.now())
    with pytest.raises(RuntimeError, match="no call"):
        rehearsal.rehearse()
    assert liveness.ALERTING in liveness.stopped()
    assert rehearsal.due_since(timezone.now()) is None


def test_a_cue_that_fails_for_one_patient_leaves_that_patient_unprotected(story, monkeypatch):
    story.seizure(settle=False)
    story.clock.shift(60)
    readiness.check_faults()
    assert not story.patient.faults.exists(), "the worker may only just have been started"

    create = Alert.objects.create
    monkeypatch.setattr(
        Alert.objects, "create", lambda **new: create(**new) if new["patient"].pk < 0 else 1 / 0
    )
    rehearsal.rehearse()
    readiness.check_faults()
    fault = story.patient.faults.get()
    assert fault.severity == "unprotected" and "stuck" in fault.detail
