"""``ictal serial``: a board on a serial port as a wearable."""

from ictal_client.commands import SERIAL
from operations.management.relay import RelayAdapter


class Command(RelayAdapter):
    help = SERIAL.help
    relay = SERIAL
