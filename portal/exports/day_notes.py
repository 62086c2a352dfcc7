"""Day notes as CSV and JSON."""

from collections.abc import Iterator
from typing import Any

from portal.exports import streams
from portal.exports.scope import Scope

COLUMNS = ("id", "day", "kind", "text", "contradicted")


def as_json(scope: Scope) -> streams.Stream:
    return streams.json_list(_rows(scope))


def as_csv(scope: Scope) -> streams.Stream:
    yield streams.BOM + streams.csv_line(COLUMNS)
    for row in _rows(scope):
        yield streams.csv_line(row.values())


def _rows(scope: Scope) -> Iterator[dict[str, Any]]:
    period = scope.period()
    for note in period.notes:
        cells = note.pk, note.day, note.kind, note.text, period.contradicts(note)
        yield dict(zip(COLUMNS, cells, strict=True))
