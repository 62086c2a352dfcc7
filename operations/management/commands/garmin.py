"""``ictal garmin``: OpenSeizureDetector's Garmin watch app as a wearable."""

from ictal_client.commands import GARMIN
from operations.management.relay import RelayCommand


class Command(RelayCommand):
    help = GARMIN.help
    relay = GARMIN
