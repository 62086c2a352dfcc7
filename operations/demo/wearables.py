"""Streams the demo patients' simulated signals over MQTT, with one seizure soon after the start."""

import threading
import time

from django.conf import settings
from django.db import connection

from core.home import Home
from core.ready_file import report_ready
from detection.models import Episode
from devices.models import Device
from devices.playback import simulator
from devices.playback.player import Player
from operations.demo import past
from operations.demo.people import Wearer
from operations.launcher import status

ONSET_SECONDS = 5


def stream(wearers: list[tuple[Wearer, Device]]) -> None:
    """Returns only if a stream fails, whereupon the launcher starts this process again."""
    # They take turns, since a seizure soon after the last run's would only extend that episode.
    seizing = min((device for _, device in wearers), key=_last_seizure)
    connection.close()
    report_ready()
    while not status.of(Home(settings.ICTAL_HOME)).ready:
        time.sleep(0.3)

    ended = threading.Event()
    for wearer, device in wearers:
        scenario = "tonic-clonic" if device == seizing else wearer.doing
        arguments = (device, scenario, wearer.location, ended)
        threading.Thread(target=_wear, args=arguments, daemon=True).start()
    # While the seizure builds up, which leaves the machine idle.
    devices = [device for _, device in wearers]
    threading.Thread(target=past.write_all, args=[devices], daemon=True).start()
    ended.wait()


def _last_seizure(device: Device) -> float:
    episode = Episode.objects.filter(device=device).order_by("onset").last()
    return episode.onset.timestamp() if episode else 0


def _wear(
    device: Device, scenario: str, location: tuple[float, float], ended: threading.Event
) -> None:
    try:
        with Player.of(device) as player:
            simulator.stream(
                player, scenario, onset=ONSET_SECONDS, seed=device.pk, location=location
            )
    finally:
        ended.set()
