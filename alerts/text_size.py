"""How many segments a text takes. Each is paid for, and a modem sends them one by one."""

import math
from collections.abc import Iterable

from alerts.modem.pdu import SEPTETS

#: The letters of Spanish and French that GSM-7 lacks, as people write them in texts.
_ACCENTS = dict(zip("áíóúâêîôûëïçÁÍÓÚÀÈÊ", "aiouaeioueicAIOUAEE", strict=True)) | {"œ": "oe"}
_PLAIN = str.maketrans({**_ACCENTS, "µ": "u", "°": ""})


def segments(text: str) -> int:
    if _is_gsm(text):
        size, alone, joined = sum(len(SEPTETS[each]) for each in text), 160, 153
    else:
        size, alone, joined = len(text.encode("utf-16-le", "replace")) // 2, 70, 67
    return 1 if size <= alone else math.ceil(size / joined)


def compact(text: str, names: Iterable[str]) -> str:
    """A text without the accents that would more than double its segments.

    It is left as it is if that would save nothing, or would change one of these names.
    """
    plain = text.translate(_PLAIN)
    return plain if _is_gsm(plain) and _ACCENTS.keys().isdisjoint("".join(names)) else text


def _is_gsm(text: str) -> bool:
    return set(text) <= SEPTETS.keys()
