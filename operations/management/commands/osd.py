"""``ictal osd``: the OpenSeizureDetector phone app as a wearable."""

from ictal_client.commands import OSD
from operations.management.relay import RelayCommand


class Command(RelayCommand):
    help = OSD.help
    relay = OSD
