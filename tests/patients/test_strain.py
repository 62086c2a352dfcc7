from types import SimpleNamespace

import pytest
from django.utils import timezone

from alerts import worker
from operations import diagnostics
from patients import liveness, strain
from patients.models import Fault, Patient


@pytest.mark.django_db
@pytest.mark.parametrize(("share", "parts"), [(0.7, []), (0.9, ["detection"])])
def test_a_worker_with_little_time_to_spare_warns_the_operator(monkeypatch, caplog, share, parts):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(strain, "time", SimpleNamespace(monotonic=lambda: clock.now))
    gauge = strain.Gauge("detection")
    for _ in range(30):
        clock.now += 1 - share
        with gauge.working():
            clock.now += share
    assert strain.strained() == parts
    assert caplog.text.count("near its limit") == len(parts)
    assert diagnostics.check_capacity().level == ("warning" if parts else "ok")


@pytest.mark.django_db
@pytest.mark.parametrize(("is_strained", "told"), [(False, 12), (True, 10)])
def test_a_flood_of_notices_is_paced_only_on_a_strained_server(time_machine, is_strained, told):
    time_machine.move_to(now := timezone.now(), tick=False)
    for _ in range(12):
        patient = Patient.objects.create(name="P")
        patient.faults.create(kind="behind", severity="unprotected", since=now, opened_at=now)
    if is_strained:
        liveness.beat("detection strained")
    worker.notify()
    assert bool(worker.notices_due_since(now)) != is_strained
    worker.notify()
    assert Fault.objects.exclude(noticed_at=None).count() == told
    time_machine.shift(6)
    worker.notify()
    assert not Fault.objects.filter(noticed_at=None).exists()
