"""``ictal osd``: the OpenSeizureDetector phone app as a wearable."""

from ictal_client.commands import OSD
from operations.management.relay import RelayAdapter


class Command(RelayAdapter):
    help = OSD.help
    relay = OSD
