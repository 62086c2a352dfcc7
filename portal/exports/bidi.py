"""Orders a line that mixes right-to-left scripts with others, by Unicode's annex 9.

Only the rules for text with no directional controls are here, and the comments give their numbers.
The maintained libraries for this are under the LGPL.
"""

import unicodedata
from collections.abc import Iterator
from itertools import groupby
from typing import TypeVar

T = TypeVar("T")

_BRACKETS = {")": "(", "]": "[", "}": "{"}
#: How each class counts when it stands beside a neutral. A number counts as right-to-left.
_STRONG = {"L": "L", "R": "R", "EN": "R", "AN": "R"}


def levels(text: str) -> list[int]:
    """Each character's level, which is odd for right-to-left. The first letter sets the base."""
    kinds = [unicodedata.bidirectional(letter) or "L" for letter in text]
    base = "L" if next((k for k in kinds if k in ("L", "R", "AL")), "L") == "L" else "R"
    _resolve_weak(kinds, base)
    _resolve_brackets(text, kinds, base)
    for start, end in _stretches([kind not in _STRONG for kind in kinds]):  # N1 and N2
        before = _STRONG[kinds[start - 1]] if start else base
        after = _STRONG[kinds[end]] if end < len(kinds) else base
        kinds[start:end] = [before if before == after else base] * (end - start)
    return [{"L": 0 if base == "L" else 2, "R": 1}.get(kind, 2) for kind in kinds]  # I1 and I2


def left_to_right(runs: list[T], their_levels: list[int]) -> list[T]:
    """Runs that are in the order of reading, put in the order of drawing (L2)."""
    ordered = list(zip(runs, their_levels, strict=True))
    for least in (2, 1):
        for start, end in _stretches([level >= least for _, level in ordered]):
            ordered[start:end] = ordered[start:end][::-1]
    return [run for run, _ in ordered]


def _resolve_weak(kinds: list[str], base: str) -> None:
    """Settle the marks, the digits, and the signs that belong to a number."""
    strong = base
    for index, kind in enumerate(kinds):
        if kind in ("NSM", "BN"):  # W1. A joiner also stays with the letter before it.
            kinds[index] = kinds[index - 1] if index else base
        elif kind in ("L", "R", "AL"):  # W3
            strong, kinds[index] = kind, "L" if kind == "L" else "R"
        elif kind == "EN" and strong == "AL":  # W2
            kinds[index] = "AN"
    for index in range(1, len(kinds) - 1):  # W4
        before, own, after = kinds[index - 1 : index + 2]
        if before == after and (before, own) in (("EN", "ES"), ("EN", "CS"), ("AN", "CS")):
            kinds[index] = before
    for start, end in _stretches([kind == "ET" for kind in kinds]):  # W5
        if "EN" in kinds[max(0, start - 1) : end + 1]:
            kinds[start:end] = ["EN"] * (end - start)
    strong = base
    for index, kind in enumerate(kinds):  # W7
        strong = kind if kind in ("L", "R") else strong
        if kind == "EN" and strong == "L":
            kinds[index] = "L"


def _resolve_brackets(text: str, kinds: list[str], base: str) -> None:
    """Give both brackets of a pair one direction (N0)."""
    opened, pairs = list[int](), []
    for index, letter in enumerate(text):
        if letter in _BRACKETS.values():
            opened.append(index)
        elif matches := [n for n, at in enumerate(opened) if text[at] == _BRACKETS.get(letter)]:
            pairs.append((opened[matches[-1]], index))
            del opened[matches[-1] :]
    for start, end in sorted(pairs):
        if inside := {_STRONG[kind] for kind in kinds[start:end] if kind in _STRONG}:
            before = next((_STRONG[k] for k in reversed(kinds[:start]) if k in _STRONG), base)
            kinds[start] = kinds[end] = base if base in inside else before


def _stretches(flags: list[bool]) -> Iterator[tuple[int, int]]:
    """The start and end of each stretch of true flags."""
    start = 0
    for flag, own in groupby(flags):
        end = start + len(list(own))
        if flag:
            yield start, end
        start = end
