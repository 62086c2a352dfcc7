from django.utils import timezone

from patients import monitoring
from protection import outages
from tests.alerts.support import KOFI


def test_a_stop_is_announced_once_to_those_who_are_being_watched(story):
    assert outages.announce_stop(timezone.now()) == []
    monitoring.mark_monitored([story.patient.pk], timezone.now())
    for _ in range(2):
        outages.announce_stop(timezone.now())
    story.settle()
    [text] = story.texts(KOFI)
    assert "Ictal is being stopped, so nobody is watching" in text
