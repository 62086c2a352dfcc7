"""A lease has one holder, and is renewed only while its work goes on."""

import threading
from datetime import timedelta

import pytest
from django.db import OperationalError
from django.utils import timezone

from core import leases
from detection.models import Job
from tests.servers import wait_for


def renewal_threads():
    return [thread for thread in threading.enumerate() if thread.name == "lease renewal"]


def test_only_one_of_two_workers_takes_a_row(patient):
    job = Job.objects.create(patient=patient, kind=Job.Kind.TRAIN)
    due = Job.objects.filter(due_at__lte=timezone.now())
    expiry = leases.take(due, timedelta(seconds=30), attempts=1)
    assert leases.take(due, timedelta(seconds=30), attempts=2) is None
    job.refresh_from_db()
    assert (job.due_at, job.attempts) == (expiry, 1)


def test_leases_are_renewed_together_until_each_is_released():
    renewed = []
    renewer = leases.Renewer(renewed.append, every=0.01)
    with renewer.holding("long"):
        with renewer.holding("short"):
            wait_for(lambda: renewed.count(["long", "short"]) >= 3)
        wait_for(lambda: renewed[-1] == ["long"])
    wait_for(lambda: not renewal_threads())
    with renewer.holding("later"):
        wait_for(lambda: renewed[-1] == ["later"])
    assert not renewer.held


def test_the_lease_of_work_that_hangs_is_left_to_expire():
    renewed = []
    renewer = leases.Renewer(renewed.append, every=0.01, at_most=0.3)
    with renewer.holding("hung"):
        wait_for(lambda: not renewer.held)
        wait_for(lambda: renewer.hold("working") or ["working"] in renewed)
        renewer.release("working")
    assert renewed[-1] == ["working"]


@pytest.mark.parametrize("error", [OperationalError, RuntimeError])
def test_renewal_goes_on_after_an_error(error):
    tries = []

    def renew(keys):
        tries.append(keys)
        raise error

    with leases.Renewer(renew, every=0.01).holding(1):
        wait_for(lambda: len(tries) >= 2)
    assert tries[:2] == [[1], [1]]
