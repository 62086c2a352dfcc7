"""Texts as the hexadecimal PDUs of 3GPP TS 23.040, with the alphabets of TS 23.038.

In this form no character of a text reaches the serial port as itself, so none can be a command.
"""

import re
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

_ESCAPE = 0x1B
_ALPHABET = (
    "@£$¥èéùìòÇ\nØø\rÅåΔ_ΦΓΛΩΠΨΣΘΞ\x1bÆæßÉ !\"#¤%&'()*+,-./0123456789:;<=>?"
    "¡ABCDEFGHIJKLMNOPQRSTUVWXYZÄÖÑÜ§¿abcdefghijklmnopqrstuvwxyzäöñüà"
)
_EXTENSION = dict(zip(b"\x0a\x14\x28\x29\x2f\x3c\x3d\x3e\x40\x65", "\f^{}\\[~]|€", strict=True))
SEPTETS = {char: bytes([code]) for code, char in enumerate(_ALPHABET) if code != _ESCAPE} | {
    char: bytes([_ESCAPE, code]) for code, char in _EXTENSION.items()
}
#: One character outside the alphabet more than halves what a part holds.
PLAINER = str.maketrans("µ’‘“”–—₂×", "u''\"\"--2x", "°")

_SUBMIT, _RELATIVE_VALIDITY, _WANTS_REPORT, _HAS_HEADER = 0x01, 0x10, 0x20, 0x40
_DELIVER, _STATUS_REPORT = 0, 2
_GSM, _DATA, _UCS2 = 0x00, 0x04, 0x08
_INTERNATIONAL, _ALPHANUMERIC = 1, 5
#: The network keeps trying for 12 hours, which is as long as an alert can be answered.
_VALIDITY = 143
_MOST_PARTS = 255


@dataclass(frozen=True)
class Part:
    """A text that has arrived, or one part of a long one."""

    #: With a + if the network gave it in international form.
    sender: str
    #: By the network's clock, which may be wrong.
    sent_at: datetime | None
    coding: int
    #: Septets or octets. A character may be split between two parts.
    units: bytes
    reference: int = 0
    number: int = 1
    total: int = 1


@dataclass(frozen=True)
class Report:
    """What became of a part that was sent."""

    reference: int
    status: int

    @property
    def is_delivered(self) -> bool:
        return self.status < 0x20

    @property
    def has_failed(self) -> bool:
        """Between the two, the network is still trying."""
        return self.status >= 0x40


def submit(phone: str, text: str, reference: int) -> list[bytes]:
    """The parts of a text, each without the leading address of the message centre."""
    if not re.fullmatch(r"\+[0-9]{3,20}", phone):
        raise ValueError("A phone number must be a + and digits.")
    if all(char in SEPTETS for char in text):
        coding, chunks = _GSM, _split([SEPTETS[char] for char in text], 160, 153)
    else:
        coding, chunks = _UCS2, _split([c.encode("utf-16-be", "replace") for c in text], 140, 134)
    digits, chunks = phone[1:], chunks[:_MOST_PARTS]
    address = bytes([len(digits), 0x91]) + bytes.fromhex(_swap(digits + "F" * (len(digits) % 2)))
    parts = []
    for number, chunk in enumerate(chunks, 1):
        header = bytes([5, 0, 3, reference % 256, len(chunks), number]) if len(chunks) > 1 else b""
        first = _SUBMIT | _RELATIVE_VALIDITY | _WANTS_REPORT | (_HAS_HEADER if header else 0)
        data = _pack(header, chunk) if coding == _GSM else _counted(header + chunk)
        parts.append(bytes([first, 0]) + address + bytes([0, coding, _VALIDITY]) + data)
    return parts


def parse(hexadecimal: str) -> Part | Report:
    """Read a PDU as a modem lists it. Raises `ValueError` for anything else."""
    try:
        octets = bytes.fromhex(hexadecimal)
        first, octets = octets[octets[0] + 1], octets[octets[0] + 2 :]
        if first & 3 == _STATUS_REPORT:
            return Report(octets[0], _address(octets[1:])[1][14])
        if first & 3 != _DELIVER:
            raise ValueError("This PDU is not one that was received.")
        sender, octets = _address(octets)
        coding, length, data = _coding(octets[1]), octets[9], octets[10:]
        header = data[: data[0] + 1] if first & _HAS_HEADER else b""
    except IndexError:
        raise ValueError("This PDU is cut short.") from None
    if len(data) * 8 < length * (7 if coding == _GSM else 8):
        raise ValueError("This PDU is cut short.")
    if coding == _GSM:
        units = _unpack(data, length)[_septets_of(header) :]
    else:
        units = data[len(header) : length]
    return Part(sender, _time(octets[2:9]), coding, units, *_place(header[1:]))


def text_of(parts: list[Part]) -> str:
    """The words of these parts, which are in order. Data that is not text has none."""
    runs: list[tuple[int, bytes]] = []
    for part in parts:
        before = runs.pop()[1] if runs and runs[-1][0] == part.coding else b""
        runs.append((part.coding, before + part.units))
    return "".join(
        _from_septets(units) if coding == _GSM else units.decode("utf-16-be", "replace")
        for coding, units in runs
        if coding != _DATA
    )


def _split(chars: list[bytes], alone: int, each: int) -> list[bytes]:
    """Cut between characters, since a phone may show half of an escape or a surrogate as junk."""
    if sum(map(len, chars)) <= alone:
        return [b"".join(chars)]
    chunks = [b""]
    for char in chars:
        if len(chunks[-1]) + len(char) > each:
            chunks.append(b"")
        chunks[-1] += char
    return chunks


def _counted(data: bytes) -> bytes:
    return bytes([len(data)]) + data


def _septets_of(header: bytes) -> int:
    return -(-len(header) * 8 // 7)


def _pack(header: bytes, septets: bytes) -> bytes:
    skipped, bits = _septets_of(header), int.from_bytes(header, "little")
    for index, septet in enumerate(septets, skipped):
        bits |= septet << 7 * index
    count = skipped + len(septets)
    return bytes([count]) + bits.to_bytes(-(-count * 7 // 8), "little")


def _unpack(data: bytes, count: int) -> bytes:
    bits = int.from_bytes(data, "little")
    return bytes(bits >> 7 * index & 0x7F for index in range(count))


def _from_septets(septets: bytes) -> str:
    chars, codes = [], iter(septets)
    for code in codes:
        if code != _ESCAPE:
            chars.append(_ALPHABET[code])
        elif (code := next(codes, _ESCAPE)) != _ESCAPE:
            chars.append(_EXTENSION.get(code, _ALPHABET[code]))
    return "".join(chars)


def _swap(digits: str) -> str:
    return "".join(digits[index + 1] + digits[index] for index in range(0, len(digits), 2))


def _address(octets: bytes) -> tuple[str, bytes]:
    """The number that these octets begin with, and the rest. A company's name gives no number."""
    length, kind = octets[0], octets[1] >> 4 & 7
    end = 2 + (length + 1) // 2
    digits = "" if kind == _ALPHANUMERIC else _swap(octets[2:end].hex())[:length]
    return "+" * (kind == _INTERNATIONAL) + digits, octets[end:]


def _coding(scheme: int) -> int:
    if scheme < 0x80:
        is_compressed = scheme & 0x20
        return _DATA if is_compressed else {_DATA: _DATA, _UCS2: _UCS2}.get(scheme & 0x0C, _GSM)
    return {0xE: _UCS2, 0xF: scheme & _DATA}.get(scheme >> 4, _GSM)


def _time(octets: bytes) -> datetime | None:
    digits, zone = _swap(octets[:6].hex()), octets[6]
    quarters = ((zone & 7) * 10 + (zone >> 4)) * (-1 if zone & 8 else 1)
    try:
        local = datetime.strptime(f"20{digits}", "%Y%m%d%H%M%S").replace(tzinfo=UTC)
    except ValueError:
        return None
    return local - timedelta(minutes=15 * quarters)


def _place(elements: bytes) -> tuple[int, int, int]:
    """A part's reference, its number and the total, from the elements of its header."""
    while len(elements) >= 2:
        kind, value = elements[0], elements[2 : 2 + elements[1]]
        if (kind, len(value)) in ((0, 3), (8, 4)) and 1 <= value[-1] <= value[-2]:
            return int.from_bytes(value[:-2], "big"), value[-1], value[-2]
        elements = elements[2 + elements[1] :]
    return 0, 1, 1
