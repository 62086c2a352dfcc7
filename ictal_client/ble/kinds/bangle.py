"""The Bangle.js watch, with OpenSeizureDetector's widget."""

from ictal_client.ble.kinds import axes, battery, heart_rate
from ictal_client.ble.profile import BadPacket, Gatt, Profile, Readings, Source, Unusable

KIND, ADVERTISED_NAME = "Bangle.js", "Bangle.js"
SERVICE, MOTION, BATTERY, FORMAT, STATUS = (
    f"000085e9-{number:04x}-1000-8000-00805f9b34fb" for number in (0, 1, 2, 5, 6)
)
#: The first widget had a characteristic of its own, and sent only magnitudes.
FIRST_MOTION = "a19585e9-0002-39d0-015f-b3e2b9a0c854"


def decode_magnitudes(packet: bytes) -> Readings:
    # OpenSeizureDetector's specification calls the bytes signed, but the widget's are not.
    if packet and not any(packet):
        raise BadPacket("a motion packet holds only zeros")
    return {"acc_mag": [count / 64 for count in packet]}


def decode_axes(packet: bytes) -> Readings:
    # Up to version 0.20 the widget sends 20 bytes, of which it fills 18.
    return axes.decode(packet[:18] if len(packet) == 20 else packet, 1000)


def decode_pulse(packet: bytes) -> Readings:
    # The widget stores -1 for a pulse that it does not trust, which arrives as 255.
    return {"hr": None} if packet[1:] == b"\xff" else heart_rate.decode(packet)


#: Format 1, 16-bit magnitudes, is left out: the widget never fills in its readings.
_FORMATS = {b"\x00": decode_magnitudes, b"\x03": decode_axes}


async def recognise(gatt: Gatt) -> Profile | None:
    if not (motion := next(filter(gatt.has, (MOTION, FIRST_MOTION)), None)):
        return None
    chosen = await gatt.read(FORMAT) if gatt.has(FORMAT) else b"\x00"
    if chosen not in _FORMATS:
        raise Unusable(
            "this Bangle.js is set to a motion format that does not work. "
            "In the widget's settings, set ACC_FMT to 3 or 0, and restart the watch"
        )
    others = [Source(heart_rate.MEASUREMENT, decode_pulse), Source(BATTERY, battery.decode)]
    sources = [Source(motion, _FORMATS[chosen], silence=axes.SILENCE)]
    sources += [source for source in others if gatt.has(source.uuid)]
    return Profile(KIND, tuple(sources), is_watch=True, status=STATUS if gatt.has(STATUS) else None)
