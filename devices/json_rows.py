"""Reading a JSON message's rows of plain numbers straight into an array.

Making a Python list for each sample, and checking each value's type, would add a tenth to what
ingest costs. Whatever is not plainly such a table is left for the ordinary reader.
"""

import struct
from typing import Any

import numpy as np
import orjson

from biosignals.recording import Array

_NUMBER_BYTES = b"0123456789.-+eE "
#: This takes the rows' place while the rest is read. With no backslash before, nothing else is it.
_MARK, _MARK_JSON = "\0", b'"\\u0000"'
#: A smaller table is as quick to read the ordinary way.
_LEAST_BYTES = 400


def read(payload: bytes) -> dict[str, Any] | None:
    """A message in which one signal's ``values`` is an array, or None if it has no such table."""
    first, end = payload.find(b"[["), payload.rfind(b"]]") + 2
    if first < 0 or end - first < _LEAST_BYTES or b"\\" in payload:
        return None
    try:
        data = orjson.loads(payload[:first] + _MARK_JSON + payload[end:])
        [entry] = [entry for entry in data["signals"].values() if entry["values"] == _MARK]
        entry["values"] = _table(payload[first:end])
    except (ValueError, TypeError, KeyError, AttributeError, struct.error):
        return None
    return data


def _table(text: bytes) -> Array:
    """Raises ValueError unless the text is rows of one length, which hold only numbers."""
    skeleton = text.translate(None, _NUMBER_BYTES)
    width = skeleton.index(b"]") - 1
    row = b"[" + b"," * (width - 1) + b"]"
    count = len(skeleton) // (len(row) + 1)
    # Without this second test, a number outside a row could pass for part of one inside it.
    is_joined = count - 1 in (text.count(b"],["), text.count(b"], ["))
    if skeleton != b"[" + b",".join([row] * count) + b"]" or not is_joined:
        raise ValueError("not a table")
    flat = orjson.loads(b"[%b]" % text.translate(None, b"[]"))
    return np.frombuffer(struct.pack(f"{count * width}d", *flat)).reshape(count, width)
