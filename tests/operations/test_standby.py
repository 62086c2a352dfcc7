"""Later calls and retries go out without the watchdog, and without Redis."""

from datetime import timedelta

from django.utils import timezone

from alerts import tasks
from operations import standby as module
from operations import watchdog
from operations.standby import Standby
from patients import liveness, monitoring
from protection.outages import Outages
from tests.alerts.support import EFUA, KOFI
from tests.servers import wait_for


def test_it_rings_the_second_contact_only_if_the_watchdog_is_away(story, monkeypatch):
    monkeypatch.setattr(watchdog, "_CELERY_SECONDS", 0)
    standby = Standby(tasks.WATCHDOG_WORK[:1])
    story.seizure()
    story.clock.move_to(timezone.now() + timedelta(seconds=46), tick=True)
    liveness.beat("watchdog")
    standby.look()
    standby.stop()
    assert story.called() == [EFUA]

    story.clock.shift(3)
    standby.look()
    try:
        wait_for(lambda: story.called() == [EFUA, KOFI])
    finally:
        standby.stop()
    assert liveness.silence("watchdog") > timedelta(seconds=3), "it must not beat in its place"


def test_contacts_are_told_within_90_seconds_that_the_watchdog_is_gone(story, monkeypatch):
    monkeypatch.setattr(module, "_CHECK_SECONDS", 0)
    story.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
    monitoring.mark_monitored([story.patient.pk], timezone.now())
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    Outages().run()
    standby = Standby([])
    for _ in range(17):
        story.clock.shift(5)
        for name in ("ingest", liveness.ALERTING):
            liveness.beat(name)
        standby.look()
    story.settle()
    [notice] = story.texts(KOFI)
    assert "watchdog" in notice and "not being monitored" in notice
