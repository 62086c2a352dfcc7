"""The standard Pulse Oximeter service."""

import struct

from ictal_client.ble.kinds.heart_rate import FASTEST
from ictal_client.ble.profile import BadPacket, Gatt, Profile, Readings, Source, standard_uuid

KIND = "oximeter"
SERVICE = standard_uuid(0x1822)
CONTINUOUS, SPOT_CHECK = standard_uuid(0x2A5F), standard_uuid(0x2A5E)

#: The optional fields and their bytes, in the order of the flags that announce them.
_CONTINUOUS_FIELDS = {"fast": 4, "slow": 4, "measurement": 2, "sensor": 3, "amplitude": 2}
_SPOT_CHECK_FIELDS = {"time": 7, "measurement": 2, "sensor": 3, "amplitude": 2}
#: The status bits that make a reading unfit to alarm on.
_UNFIT_BITS = {
    # It is stored, a demonstration, a test, calibrating, unavailable, questionable or invalid.
    "measurement": sum(1 << bit for bit in range(9, 16)),
    # The device or its sensor is faulty, off the wearer or displaced, or the signal is too poor.
    "sensor": sum(1 << bit for bit in (1, 3, 4, 5, 6, 7, 11, 13, 14, 15)),
}


def decode_continuous(packet: bytes) -> Readings:
    return _decode(packet, _CONTINUOUS_FIELDS)


def decode_spot_check(packet: bytes) -> Readings:
    return _decode(packet, _SPOT_CHECK_FIELDS)


def _decode(packet: bytes, fields: dict[str, int]) -> Readings:
    end, is_fit = 5, True
    for bit, (name, size) in enumerate(fields.items()):
        if packet and packet[0] >> bit & 1:
            value = int.from_bytes(packet[end : end + size], "little")
            is_fit &= not value & _UNFIT_BITS.get(name, 0)
            end += size
    if len(packet) < end:
        raise BadPacket("an oximeter's packet is too short")
    if not is_fit:
        return {"spo2": None, "hr": None}
    oxygen, pulse = map(_sfloat, struct.unpack_from("<2H", packet, 1))
    return {"spo2": _within(oxygen, 100), "hr": _within(pulse, FASTEST)}


def _sfloat(bits: int) -> float | None:
    """IEEE 11073's 16-bit float: a signed power of ten in 4 bits, and a signed mantissa in 12."""
    if 0x07FE <= bits <= 0x0802:  # These stand for infinity, not a number, and the like.
        return None
    exponent, mantissa = (bits >> 12 ^ 0x8) - 0x8, (bits & 0xFFF ^ 0x800) - 0x800
    return round(mantissa * 10.0**exponent, 2)


def _within(value: float | None, most: float) -> float | None:
    return value if value is not None and 0 < value <= most else None


async def recognise(gatt: Gatt) -> Profile | None:
    if gatt.has(CONTINUOUS):
        return Profile(KIND, (Source(CONTINUOUS, decode_continuous, silence=60),))
    if gatt.has(SPOT_CHECK):
        return Profile(f"spot-check {KIND}", (Source(SPOT_CHECK, decode_spot_check),))
    return None
