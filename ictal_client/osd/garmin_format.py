"""The Garmin watch app's messages: one flat object, with bare keys and bare or quoted text."""

import re
from math import isfinite
from typing import Any
from urllib.parse import unquote_plus

from ictal_client.messages import Samples
from ictal_client.osd.vitals import vitals

MAX_BYTES, MAX_KEYS, MAX_NUMBERS = 32_768, 32, 3_000
#: A thousand g, in milli-g. No watch measures that, and Ictal must not refuse the window.
_LARGEST = 1e6

# Possessive throughout, so that the time taken grows only with the length.
_PAIR = re.compile(
    r"""\s*+["']?+(?P<key>\w{1,40}+)["']?+\s*+:\s*+
    (?: \[(?P<list>[^][{}]*+)\] | '(?P<single>[^']*+)' | "(?P<double>[^"]*+)"
      | (?P<bare>[^][{},'"]*+) )
    \s*+(?:,\s*+|\Z)""",
    re.VERBOSE | re.ASCII,
)


def parse(body: bytes) -> dict[str, Any]:
    """The object in a form's ``dataObj`` field, or in a raw body. ValueError says what is wrong."""
    if len(body) > MAX_BYTES:
        raise ValueError(f"the message is over the limit of {MAX_BYTES} bytes")
    text = body.decode(errors="replace").strip("\ufeff\0 \t\r\n")
    if not text.startswith("{"):
        field = re.search(r"(?:^|&)dataObj=([^&]*+)", text)
        text = unquote_plus(field[1]).strip() if field else ""
    if not (text.startswith("{") and text.endswith("}")):
        raise ValueError("the message is not an object in braces, alone or in a dataObj field")
    text, position, found = text[1:-1].strip(), 0, {}
    for _ in range(MAX_KEYS):
        if position == len(text):
            break
        if not (pair := _PAIR.match(text, position)):
            raise ValueError(f"expected a key and a flat value at character {position + 1}")
        position, found[pair["key"]] = pair.end(), _value(pair)
    if position < len(text):
        raise ValueError(f"the message has over {MAX_KEYS} keys")
    return found


def _value(pair: re.Match[str]) -> Any:
    if pair["list"] is not None:
        words = items.split(",") if (items := pair["list"].strip(", \t\r\n")) else []
        if len(words) > MAX_NUMBERS:
            raise ValueError(f"{pair['key']} has over {MAX_NUMBERS} numbers")
        return [_bare(word) for word in words]
    if pair["bare"] is not None:
        return _bare(pair["bare"])
    return pair["single"] or pair["double"] or ""


def _bare(word: str) -> Any:
    word = word.strip()
    try:
        return number if isfinite(number := float(word)) else None
    except ValueError:
        return None if word in ("null", "") else word


def signals_of(message: dict[str, Any], hz: float) -> dict[str, Samples]:
    """A data message's window. Magnitudes win over axes, as they do in the phone app."""
    key = "data" if message.get("data") else "data3D"
    values = message.get(key)
    if not isinstance(values, list) or not values:
        raise ValueError("the message has no samples in data3D or data")
    if not all(v is None or (isinstance(v, float) and abs(v) < _LARGEST) for v in values):
        raise ValueError(f"{key} must hold only numbers of milli-g")
    if key == "data3D":
        if len(values) % 3:
            raise ValueError("data3D must hold three numbers for each sample")
        values = [values[first : first + 3] for first in range(0, len(values), 3)]
    motion = {"acc_mag" if key == "data" else "acc": Samples(values, hz, unit="mg")}
    return motion | vitals(message.get("HR"), message.get("O2sat"), len(values) / hz)
