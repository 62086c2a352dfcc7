"""The standard Battery service."""

from math import inf

from ictal_client.ble.profile import BadPacket, Readings, Source, standard_uuid


def decode(packet: bytes) -> Readings:
    if len(packet) != 1 or packet[0] > 100:
        raise BadPacket("a battery level is not one byte from 0 to 100")
    return {"battery": packet[0]}


SOURCE = Source(standard_uuid(0x2A19), decode, lasts=inf, is_read=True)
