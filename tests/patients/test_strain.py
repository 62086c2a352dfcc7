from types import SimpleNamespace

import pytest

from operations import diagnostics
from patients import strain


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
