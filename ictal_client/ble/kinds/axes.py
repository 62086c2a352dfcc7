"""Three axes as 16-bit integers, which is how both watches can send motion."""

import struct

from ictal_client.ble.profile import BadPacket, Readings

#: The watches send at 25 Hz, so this many seconds of silence is a dead connection.
SILENCE = 10.0
_MOST_G = 16


def decode(packet: bytes, counts_per_g: int) -> Readings:
    if len(packet) % 6:
        raise BadPacket("a motion packet does not hold whole samples")
    rows = [[count / counts_per_g for count in row] for row in struct.iter_unpack("<3h", packet)]
    if rows and not any(packet):
        raise BadPacket("a motion packet holds only zeros")
    if any(abs(value) > _MOST_G for row in rows for value in row):
        raise BadPacket("a motion sample is beyond the sensor's range")
    return {"acc": rows}
