"""``ictal garmin``: OpenSeizureDetector's Garmin watch app as a wearable."""

from ictal_client.commands import GARMIN
from operations.management.relay import RelayAdapter


class Command(RelayAdapter):
    help = GARMIN.help
    relay = GARMIN
