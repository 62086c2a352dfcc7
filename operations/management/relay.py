"""Offers one of ``ictal_client``'s relay commands as a Django management command."""

from argparse import ArgumentParser
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from ictal_client.relay import RelayCommand
from operations.management.base import IctalCommand


class RelayAdapter(IctalCommand):
    relay: RelayCommand

    def add_arguments(self, parser: ArgumentParser) -> None:
        self.relay.add_arguments(parser)

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            self.relay.run(options, settings.ICTAL_MQTT_PORT)
        except ValueError as error:
            raise BadInput(str(error)) from None
