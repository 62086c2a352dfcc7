"""The geometry of column charts, which a template draws as SVG with no script."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from math import ceil
from typing import NamedTuple

#: The tallest column's height, in percent of the chart's. The rest leaves room for its total.
_TALLEST = 84.0
#: The letters of two marks would overlap if they were nearer than this share of the chart's width.
_NEAREST_MARKS = 0.05
#: A phone has room for this many labels of months.
_NARROW_LABELS = 7


class Segment(NamedTuple):
    """One part of a stacked column, in percent of the chart's height from its top."""

    kind: str
    top: float
    height: float


@dataclass
class Mark:
    """A change of medicine, at so many percent across its column."""

    across: float
    letter: str


@dataclass
class Column:
    """One column of a chart. ``stacked`` fills in its ``segments`` and ``total``.

    ``parts`` maps a CSS class to a count. ``basis`` is "unmonitored", "diary", "unrecorded" or
    empty.
    """

    label: str
    title: str
    parts: Mapping[str, int]
    monitored: float | None = None
    basis: str = ""
    marks: list[Mark] = field(default_factory=list)
    segments: list[Segment] = field(default_factory=list)
    total: int = 0
    #: Whether a narrow screen leaves its label out.
    minor: bool = False


def stacked(columns: list[Column], labels: int = 12) -> list[Column]:
    """Scale columns to the tallest, and leave at most ``labels`` of them labelled."""
    most = max([3, *(sum(column.parts.values()) for column in columns)])
    every = ceil(len(columns) / labels)
    for index, column in enumerate(columns):
        top = 100.0
        for kind, count in column.parts.items():
            if count:
                height = _TALLEST * count / most
                top -= height
                column.total += count
                column.segments.append(Segment(kind, round(top, 1), round(height, 1)))
        if index % every:
            column.label = ""
        column.minor = len(columns) > _NARROW_LABELS and index % (2 * every) > 0
    _join_near_marks(columns)
    return columns


def _join_near_marks(columns: list[Column]) -> None:
    """Of marks that lie close together, only the first keeps its letter, as in "C+"."""
    shown, shown_at = Mark(0, ""), -1.0
    for index, column in enumerate(columns):
        for mark in column.marks:
            at = (index + mark.across / 100) / len(columns)
            if at - shown_at >= _NEAREST_MARKS:
                shown, shown_at = mark, at
            else:
                shown.letter, mark.letter = shown.letter.rstrip("+") + "+", ""


def histogram(
    values: Mapping[float, int], edges: Sequence[float], labels: Sequence[str], kind: str
) -> list[Column]:
    """Put counted values into one column below the first edge, and one from each edge upwards."""
    counts = Counter[int]()
    for value, count in values.items():
        counts[bisect_right(edges, value)] += count
    return [
        Column(label, f"{label}: {counts[index]}", {kind: counts[index]})
        for index, label in enumerate(labels)
    ]
