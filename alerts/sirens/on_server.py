"""The sirens that are the server's own speakers. They need only Postgres, and not the web."""

import logging
import time
from collections import defaultdict

from django.conf import settings
from django.db import DatabaseError, InterfaceError, connection
from django.utils import timezone

from alerts.models import Siren
from alerts.sirens import orders
from core import sign_of_life
from core.home import Home
from ictal_client.siren.player import ASK_EVERY, Order, Player
from ictal_client.siren.sounds import Sound

log = logging.getLogger(__name__)

#: When patients share a speaker, it plays the first of these that any of them needs.
_BY_URGENCY = (Sound.ALARM, Sound.TEST, Sound.UNWATCHED, Sound.QUIET)


def mark_if_needed() -> None:
    """Tell `ictal up`, which does not read the database, whether to run these sirens."""
    marker = Home(settings.ICTAL_HOME).siren_marker
    if not Siren.objects.exclude(device="").exists():
        marker.unlink(missing_ok=True)
    elif marker.parent.exists() and not marker.exists():
        marker.touch()


class Speakers:
    """A player for each device that some siren names."""

    def __init__(self) -> None:
        self._players: dict[str, Player] = {}

    def run(self) -> None:
        failing = False
        while True:
            try:
                self.serve()
                failing = False
            except (DatabaseError, InterfaceError) as error:
                # With no orders, the players begin to chime by themselves.
                if not failing:
                    log.warning("No orders for the siren (%s)", type(error).__name__)
                failing = True
                connection.close()
            sign_of_life.give()
            time.sleep(ASK_EVERY)

    def serve(self) -> None:
        """Pass each player's report to its sirens, and their most urgent order back."""
        now, by_device = timezone.now(), defaultdict(list)
        for siren in Siren.objects.exclude(device=""):
            by_device[siren.device].append(siren)
        for device in self._players.keys() - by_device.keys():
            self._players.pop(device).stop()
        for device, sirens in by_device.items():
            if device not in self._players:
                self._players[device] = Player(device)
                self._players[device].start()
            player = self._players[device]
            given = [orders.exchange(siren, player.report(), now) for siren in sirens]
            sound = min((order.sound for order in given), key=_BY_URGENCY.index)
            player.obey(Order(sound, any(order.server_stopped for order in given)))

    def close(self) -> None:
        while self._players:
            self._players.popitem()[1].stop()
