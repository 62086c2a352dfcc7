"""`ictal broker`: run Mosquitto, admitting the devices that are in the database."""

import logging
from argparse import ArgumentParser
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from core.home import Home
from devices import mqtt
from operations.launcher.mosquitto import Broker
from operations.launcher.ports import LOOPBACK
from operations.launcher.supervisor import until_signalled
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Run Mosquitto on MQTT_URL's port, and keep its passwords in step with the devices."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--host", default=LOOPBACK, help="listen only here, ignoring ICTAL_LISTEN"
        )

    def handle(self, *args: Any, host: str, **options: Any) -> None:
        address = mqtt.address()
        if address.username or not address.password or address.tls:
            raise BadInput("For Ictal's own broker, MQTT_URL must be mqtt://:PASSWORD@HOST:PORT.")
        listen = settings.ICTAL_LISTEN if host == LOOPBACK else ""
        broker = Broker(Home(settings.ICTAL_HOME), host, address.port, address.password, listen)
        with until_signalled():
            broker.serve(logging.getLogger(__name__).warning)
