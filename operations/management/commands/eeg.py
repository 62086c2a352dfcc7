"""``ictal eeg``: an EEG headband as a wearable."""

from ictal_client.eeg.command import EEG
from operations.management.relay import RelayAdapter


class Command(RelayAdapter):
    help = EEG.help
    relay = EEG
