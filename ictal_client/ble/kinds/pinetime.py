"""The PineTime watch, with OpenSeizureDetector's build of its InfiniTime firmware."""

from ictal_client.ble.kinds import axes, heart_rate
from ictal_client.ble.profile import Gatt, Profile, Readings, Source, Unusable

KIND, ADVERTISED_NAME = "PineTime", "InfiniTime"
SERVICE, MOTION, STATUS = (
    f"0003{number:04x}-78fc-48fe-8e23-433b3a1942d0" for number in (0x00, 0x02, 0x78)
)


def decode_motion(packet: bytes) -> Readings:
    # OpenSeizureDetector's specification says milli-g, but the firmware scales 1 g to 1,024.
    return axes.decode(packet, 1024)


async def recognise(gatt: Gatt) -> Profile | None:
    if not gatt.has(MOTION):
        return None
    if not gatt.has(STATUS):
        raise Unusable(
            "this PineTime has its original firmware, which sends too little motion. "
            "Install OpenSeizureDetector's PineTimeSD"
        )
    sources = [Source(MOTION, decode_motion, silence=axes.SILENCE)]
    if gatt.has(heart_rate.MEASUREMENT):
        # The pulse is notified only when it changes, which a living one does within minutes.
        sources.append(Source(heart_rate.MEASUREMENT, heart_rate.decode, lasts=180, is_read=True))
    return Profile(KIND, tuple(sources), is_watch=True, may_pad=True, status=STATUS)
