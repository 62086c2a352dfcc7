"""`ictal simulate`: send simulated signals in real time, as a wearable would."""

from argparse import ArgumentParser
from math import inf
from typing import Any

from biosignals.errors import BadInput
from biosignals.simulation import SCENARIOS
from devices.playback import simulator
from devices.playback.arguments import add_player_arguments, player_for
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = (
        "Act as a wearable over MQTT, sending simulated signals in real time. A simulated seizure "
        "alerts the patient's contacts, as a real one would. "
        "Example: ictal simulate --scenario tonic-clonic --seconds 60"
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("--scenario", choices=SCENARIOS, default="rest", help="(default: rest)")
        add("--onset", type=float, default=10, help="seconds of rest before it (default: 10)")
        add("--seconds", type=float, default=inf, help="when to stop (default: at Ctrl-C)")
        add("--seed", type=int, default=0, help="for other random signals")
        add_player_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        chosen = {key: options[key] for key in ("scenario", "onset", "seconds", "seed")}
        for key in ("onset", "seconds", "seed"):
            if not chosen[key] >= 0:
                raise BadInput(f"--{key} cannot be negative")
        with player_for(options) as player:
            self.say(f"Sending simulated {options['scenario']}. Stop with Ctrl-C.")
            try:
                simulator.stream(player, on_state=self._show_state, **chosen)
            except KeyboardInterrupt:
                self.say(f"Sent {player.sent} windows.")
                return
            player.confirm()
        self.say(f"Sent {player.sent} windows, and all are stored.")

    def _show_state(self, state: str, reason: str) -> None:
        self.say(f"State: {state}" + (f" ({reason})" if reason else ""))
