"""``ictal garmin``: OpenSeizureDetector's Garmin watch app as a wearable."""

from backend.relay_command import RelayCommand
from ictal_client.commands import GARMIN


class Command(RelayCommand):
    help = GARMIN.help
    relay = GARMIN
