import os
import time
from datetime import timedelta

import pytest
from django.utils import timezone

from core.work import DueWork, PeriodicJob
from operations import watchdog as module
from operations.watchdog import Watchdog
from patients import liveness
from patients.models import Patient


def look_until(jobs, condition):
    watchdog, deadline = Watchdog(jobs), time.monotonic() + 60
    try:
        while not condition():
            assert time.monotonic() < deadline
            watchdog.look()
            time.sleep(0.05)
    finally:
        watchdog.stop()


def due_work(run):
    """Its to-do list is the patients with no rescue plan. No worker knows its task."""

    def due_since(now):
        return Patient.objects.filter(rescue_plan="").values_list("created_at", flat=True).first()

    return DueWork("jobs.unknown", due_since, run)


def do_the_work():
    Patient.objects.update(rescue_plan=str(os.getpid()))


def done():
    return not Patient.objects.filter(rescue_plan="").exists()


def test_work_that_celery_leaves_is_done_in_a_child(transactional_db):
    Patient.objects.create(name="Ama")
    look_until([due_work(do_the_work)], done)
    assert int(Patient.objects.get().rescue_plan) != os.getpid()


def test_due_work_that_hangs_or_fails_holds_up_no_other(transactional_db):
    Patient.objects.create(name="Ama")
    look_until(
        [due_work(lambda: time.sleep(600)), due_work(lambda: 1 / 0), due_work(do_the_work)], done
    )
    assert Patient.objects.get().rescue_plan


def test_a_periodic_job_that_fails_is_tried_again(transactional_db):
    def fail():
        Patient.objects.create(name="attempt")
        raise RuntimeError

    look_until([PeriodicJob("failing", 0.01, fail)], lambda: Patient.objects.count() >= 3)
    assert Patient.objects.count() >= 3


@pytest.mark.parametrize("trouble", [lambda: 1 / 0, lambda: time.sleep(600)])
def test_the_watchdog_does_not_beat_for_a_check_that_fails_or_hangs(
    transactional_db, monkeypatch, trouble
):
    def check():
        if Patient.objects.exists():
            trouble()

    def stops_beating():
        if not Patient.objects.exists() and "watchdog" not in liveness.stopped():
            Patient.objects.create(name="Ama")
        return Patient.objects.exists() and liveness.silence("watchdog") > timedelta(seconds=0.3)

    monkeypatch.setattr(module, "_CHECK_SECONDS", 0.2)
    look_until([PeriodicJob("check", 0.01, check)], stops_beating)
    assert Patient.objects.exists()


@pytest.mark.parametrize("stopped", liveness.MAX_SILENCE)
def test_health_fails_when_a_process_stops(db, client, time_machine, stopped):
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    assert client.get("/health/").status_code == 200
    time_machine.move_to(timezone.now() + timedelta(seconds=50))
    for name in liveness.MAX_SILENCE.keys() - {stopped}:
        liveness.beat(name)
    answer = client.get("/health/")
    assert (answer.status_code, answer.json()["problems"]) == (503, [f"{stopped} is not working"])
