"""Seeded damage for the fuzz tests. For a long run: ICTAL_TEST_FUZZ=50 pytest --timeout=0 ..."""

import copy
import os

SCALE = int(os.environ.get("ICTAL_TEST_FUZZ", 1))
TOKENS = [
    *(b"", b"0", b"-1", b"1e308", b"1e-308", b"9" * 30, b"nan", b"inf", b"null", b"[]", b"{}"),
    *(b'"', b",", b";", b"\t", b"\n", b"\0", b"\xff", b" ", b":", b"-", b".", b"true", b"time"),
    *(b"\r", b"(", b"\xd9\xa3", b"\xc2\xb2", b"+99:99", b"9999-12-31", b"\\ud800", b"\x14"),
]
#: Values that JSON can hold, or that Python writes as if it could.
ODD = [None, True, -1, 0, 2**64 - 1, 1e308, 1e-320, float("nan"), "", "\0", "\ud800", "counts"]
ODD += [[], [[]], [None], [[None]], [1e308, -1e308], {}, {"hz": 1}, "0001-01-01T00:00:00+23:00"]
ODD += ["9999-12-31T23:59:59-23:00", 1e-3, 1e5, "{", [[1, 2, 3], [4, 5, 6]], float("inf")]


def damaged(content, rng):
    """Text or bytes with a few edits, half of them near the start, where headers are."""
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(min(len(data), rng.choice([130, 10**9])) + 1)
        edit = rng.choice(
            [rng.choice(TOKENS), rng.choice(TOKENS), rng.randbytes(1), data[at:][:60]]
        )
        cut = len(edit) if rng.random() < 0.5 else rng.choice([0, 1, 2, 8, 40, 10**9])
        data[at : at + cut] = edit
    return bytes(data)


def reshaped(value, rng, odd=ODD):
    """A copy of a structure with one part, at any depth, replaced or left out."""
    if not (isinstance(value, dict | list) and value and rng.random() < 0.9):
        return rng.choice(odd)
    value = copy.copy(value)
    key = rng.choice(list(value) if isinstance(value, dict) else range(len(value)))
    if rng.random() < 0.05:
        del value[key]
    else:
        value[key] = reshaped(value[key], rng, odd)
    return value
