"""``ictal ble``: Bluetooth LE watches, straps and oximeters as wearables."""

import os
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from core import sign_of_life
from core.home import Home
from ictal_client.ble.command import BLE
from operations.management.relay import RelayAdapter


class Command(RelayAdapter):
    help = f"{BLE.help} They are remembered in Ictal's home, and `ictal up` streams them."
    relay = BLE

    def handle(self, *args: Any, **options: Any) -> None:
        home = Home(settings.ICTAL_HOME)
        is_for_the_home = not (options["spool"] or options["serve"])
        if is_for_the_home and home.path.exists() and home.path.stat().st_uid != os.geteuid():
            # The service could not read the files that another account made.
            raise BadInput(f"Run this as {home.path.owner()}, who owns {home.path}.")
        options["spool"] = options["spool"] or home.bluetooth
        try:
            if not BLE.set_up(options, settings.ICTAL_MQTT_PORT):
                return
            if is_for_the_home and home.is_running():
                self.say("`ictal up` streams the remembered devices, now and after each restart.")
            else:
                BLE.stream(options, settings.ICTAL_MQTT_PORT, sign_of_life.give)
        except ValueError as error:
            raise BadInput(str(error)) from None
