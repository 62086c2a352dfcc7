"""A deliberate stop is announced first, unless it was made a quiet one, and never hangs."""

import pytest
from django.core.management import call_command
from django.utils import timezone

from alerts.delivery import sender
from alerts.models import Delivery
from core.home import Home
from operations import stopping
from operations.launcher.processes import Process
from patients import monitoring
from protection import outages
from tests.alerts.support import EFUA, KOFI


@pytest.fixture
def watched(story):
    story.clock.move_to(timezone.now(), tick=True)
    monitoring.mark_monitored([story.patient.pk], timezone.now())
    return story


def test_the_notices_are_sent_before_the_command_returns_though_a_first_try_fails(watched):
    watched.twilio.misbehave(status=503, to=EFUA, times=1)
    call_command("announcestop")
    assert all("being stopped" in watched.texts(phone)[0] for phone in (EFUA, KOFI))


def test_a_notice_that_cannot_be_sent_in_time_is_not_left_for_the_next_start(watched):
    watched.twilio.misbehave(silent=True)
    assert sender.send_before_stop(outages.announce_stop(timezone.now()), 0.3) == 0
    assert not Delivery.objects.exclude(due_at=None).exists()


def test_quiet_covers_one_stop_and_only_for_a_while(tmp_path, settings, time_machine):
    settings.ICTAL_HOME, told = tmp_path, tmp_path / "told"

    def announced():
        told.unlink(missing_ok=True)
        stopping.announce(Home(tmp_path), Process("job", ["touch", "told"], tmp_path), print)
        return told.exists()

    call_command("quiet")
    assert [announced(), announced()] == [False, True]
    call_command("quiet")
    time_machine.move_to(timezone.now().timestamp() + stopping.QUIET_SECONDS + 1)
    assert announced()


def test_an_announcement_that_hangs_does_not_hold_up_the_stop(tmp_path, monkeypatch):
    monkeypatch.setattr(stopping, "_MOST_SECONDS", 0.05)
    said = []
    stopping.announce(Home(tmp_path), Process("job", ["sleep", "600"], tmp_path), said.append)
    assert "Tell them yourself" in said[0]
