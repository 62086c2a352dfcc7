"""The standard Heart Rate service, as chest straps and armbands have it."""

from ictal_client.ble.profile import BadPacket, Gatt, Profile, Readings, Source, standard_uuid

KIND = "heart-rate strap"
SERVICE, MEASUREMENT = standard_uuid(0x180D), standard_uuid(0x2A37)
#: No heart beats faster than this.
FASTEST = 300
_TWO_BYTES, _CONTACT_BITS, _NO_CONTACT = 0b001, 0b110, 0b100


def decode(packet: bytes) -> Readings:
    """The pulse. The energy and the beat intervals that may follow it are not used."""
    end = 3 if packet and packet[0] & _TWO_BYTES else 2
    if len(packet) < end:
        raise BadPacket("a heart-rate packet is too short")
    pulse = int.from_bytes(packet[1:end], "little")
    if pulse > FASTEST:
        raise BadPacket(f"a pulse is over {FASTEST}")
    # A strap that has come off may go on repeating its last value.
    return {"hr": pulse if pulse and packet[0] & _CONTACT_BITS != _NO_CONTACT else None}


async def recognise(gatt: Gatt) -> Profile | None:
    if not gatt.has(MEASUREMENT):
        return None
    return Profile(KIND, (Source(MEASUREMENT, decode, silence=60),))
