"""``ictal osd``: the OpenSeizureDetector phone app as a wearable."""

from backend.relay_command import RelayCommand
from ictal_client.commands import OSD


class Command(RelayCommand):
    help = OSD.help
    relay = OSD
