"""Later calls and retries go out without the watchdog, and without Redis."""

from datetime import timedelta

from django.utils import timezone

from alerts import tasks
from operations import watchdog
from operations.standby import Standby
from patients import liveness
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
