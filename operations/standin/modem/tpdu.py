"""The network's side of 3GPP TS 23.040: reading what a modem submits, and writing what it gets."""

import io
import time
from dataclasses import dataclass

#: The default alphabet of TS 23.038, by the columns of its table.
_COLUMNS = (
    "@£$¥èéùìòÇ\nØø\rÅå",
    "Δ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ",
    " !\"#¤%&'()*+,-./",
    "0123456789:;<=>?",
    "¡ABCDEFGHIJKLMNO",
    "PQRSTUVWXYZÄÖÑÜ§",
    "¿abcdefghijklmno",
    "pqrstuvwxyzäöñüà",
)
_TABLE = "".join(_COLUMNS)
#: A character of the extension table is an escape, and then the code of another character.
_ESCAPED = {"\f": "\n", "^": "Λ", "{": "(", "}": ")", "\\": "/", "[": "<", "~": "=", "]": ">"}
_ESCAPED |= {"|": "¡", "€": "e"}
_CENTRE = "07912120550591F9"


@dataclass(frozen=True)
class Submitted:
    to: str
    text: str
    wants_report: bool
    #: Of a long text: its reference, how many parts it has, and which one this is.
    place: tuple[int, int, int] = (0, 1, 1)


def read_submit(hexadecimal: str, stated_length: int) -> Submitted:
    """Raises `ValueError` or `IndexError` unless this is a well-formed SMS-SUBMIT."""
    octets = bytes.fromhex(hexadecimal)
    stream = io.BytesIO(octets[1 + octets[0] :])
    if len(stream.getvalue()) != stated_length:
        raise ValueError("The stated length is wrong.")
    flags, _, digits, kind = stream.read(4)
    if flags & 3 != 1:
        raise ValueError("This is no SMS-SUBMIT.")
    number = "".join(f"{octet & 15:X}{octet >> 4:X}" for octet in stream.read(-(-digits // 2)))
    _, scheme = stream.read(2)
    stream.read((0, 7, 1, 7)[flags >> 3 & 3])
    count, data = stream.read(1)[0], stream.read()
    skip = data[0] + 1 if flags & 0x40 else 0
    if len(data) > 140 or len(data) != (count if scheme == 8 else (count * 7 + 7) // 8):
        raise ValueError("The user data has the wrong length.")
    if scheme == 8:
        text = data[skip:].decode("utf-16-be")
    else:
        bits = "".join(f"{octet:08b}"[::-1] for octet in data)
        starts = range((skip * 8 + 6) // 7 * 7, count * 7, 7)
        text = "".join(_TABLE[int(bits[at : at + 7][::-1], 2)] for at in starts)
        for char, stands_for in _ESCAPED.items():
            text = text.replace("\x1b" + stands_for, char)
    place = (data[3], data[4], data[5]) if data[:3] == b"\5\0\3" and skip else (0, 1, 1)
    return Submitted("+" * (kind == 0x91) + number[:digits], text, bool(flags & 0x20), place)


def deliver(sender: str, text: str, at: float, reference: int) -> list[str]:
    """The parts of a text from a phone. Like some phones, it may cut a character in two."""
    if is_plain := all(char in _ESCAPED or char in _TABLE.replace("\x1b", "") for char in text):
        escaped = "".join("\x1b" + _ESCAPED[char] if char in _ESCAPED else char for char in text)
        units, alone, each = bytes(map(_TABLE.index, escaped)), 160, 153
    else:
        units, alone, each = text.encode("utf-16-be"), 140, 134
    size = alone if len(units) <= alone else each
    chunks = [units[start : start + size] for start in range(0, len(units) or 1, size)]
    parts = []
    for number, chunk in enumerate(chunks, 1):
        header = f"050003{reference % 256:02X}{len(chunks):02X}{number:02X}" * (len(chunks) > 1)
        if is_plain:
            data = f"{len(chunk) + 7 * bool(header):02X}{header}{_septets(chunk, bool(header))}"
        else:
            data = f"{len(chunk) + len(header) // 2:02X}{header}{chunk.hex().upper()}"
        start = f"{_CENTRE}{'44' if header else '04'}{_address(sender)}"
        parts.append(f"{start}00{'00' if is_plain else '08'}{_stamp(at)}{data}")
    return parts


def status_report(reference: int, to: str, at: float, status: int) -> str:
    return f"{_CENTRE}06{reference:02X}{_address(to)}{_stamp(at) * 2}{status:02X}"


def length_of(hexadecimal: str) -> int:
    """The length that a modem states, which leaves out the message centre."""
    return len(hexadecimal) // 2 - 1 - int(hexadecimal[:2], 16)


def _septets(codes: bytes, after_header: bool) -> str:
    bits = "0" * after_header + "".join(f"{code:07b}"[::-1] for code in codes)
    return "".join(f"{int(bits[at : at + 8][::-1], 2):02X}" for at in range(0, len(bits), 8))


def _semi_octets(digits: str) -> str:
    return "".join(b + a for a, b in zip(digits[::2], digits[1::2] + "F", strict=False))


def _address(number: str) -> str:
    digits = number.removeprefix("+")
    return f"{len(digits):02X}{'81' if digits == number else '91'}{_semi_octets(digits)}"


def _stamp(at: float) -> str:
    """The time in a zone five hours behind UTC, which is 20 quarters with the sign bit set."""
    return _semi_octets(time.strftime("%y%m%d%H%M%S", time.gmtime(at - 5 * 3600))) + "0A"
