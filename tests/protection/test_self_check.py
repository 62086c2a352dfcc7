"""Contacts are told when a part of the server stays stopped, but not of a start or a restart."""

from types import SimpleNamespace

import pytest
from django.utils import timezone

from patients import liveness, monitoring, protection
from protection import self_check
from tests.alerts.support import KOFI


@pytest.fixture
def run(story, monkeypatch):
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    monotonic = SimpleNamespace(monotonic=lambda: timezone.now().timestamp())
    monkeypatch.setattr(self_check, "time", monotonic)
    check = self_check.SelfCheck()

    def run(seconds, without=None):
        for _ in range(seconds // 5):
            story.clock.shift(5)
            for name in liveness.MAX_SILENCE.keys() - {without}:
                liveness.beat(name)
            if without != "watchdog":
                monitoring.mark_monitored([story.patient.pk], timezone.now())
            check.run()

    run(5)
    return run


@pytest.mark.parametrize(
    ("part", "seconds", "words"),
    [("watchdog", 50, "nobody is checking"), (liveness.ALERTING, 85, "cannot raise an alert")],
)
def test_a_part_that_stays_stopped_is_told_of(story, run, part, seconds, words):
    run(35, without=part)
    run(5)
    assert not story.patient.faults.exists()
    run(seconds, without=part)
    story.settle()
    [notice] = story.texts(KOFI)
    assert words in notice and "restart Ictal" in notice
    run(30)
    assert not story.patient.faults.filter(closed_at=None).exists()


def test_a_cue_that_is_never_handled_leaves_its_patient_unprotected(story, run):
    story.seizure(settle=False)
    run(50)
    status = protection.status_of(story.patient)
    assert status.state == "unprotected" and "stuck" in status.reason
