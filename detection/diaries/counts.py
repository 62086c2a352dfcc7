"""How many seizures a diary's row tells of, and of which types."""

import re
from collections.abc import Sequence

from biosignals.seizure_types import UNCLASSIFIED
from detection.diaries import columns, lengths, words
from detection.diaries.observations import Cells
from detection.diaries.timing import about


def counts_in(cells: Cells, kept: list[str]) -> list[tuple[int, str]]:
    """Each count that a row gives, with its type. A column to each type outranks their total."""
    counts = []
    for label, cell, named in _counted_cells(cells):
        with about(cell):
            count, exact = lengths.count(cell)
        kept += [f"{label}: {cell}"] * (not exact or (columns.is_part_of_day(label) and count > 0))
        counts.append((count, type_in({"type": named}, kept) if count else UNCLASSIFIED))
    return counts


def _counted_cells(cells: Cells) -> list[tuple[str, str, Sequence[tuple[str, str]]]]:
    """The label and text of each count in a row, with the cells that name its type."""
    by_type = cells["count_of_type"]
    # "No" under "Convulsion?" describes a seizure that has a time, and does not deny it.
    described = any(not words.is_no(cell) for _, cell in [*cells["length"], *cells["time"]])
    denied = all(words.is_no(cell) and not cell.isdecimal() for _, cell in by_type)
    if by_type and not (described and denied):
        return [
            (label, cell, cells["type"] if columns.is_part_of_day(label) else [("", label)])
            for label, cell in by_type
        ]
    if cells["count"]:  # A number says more than a tick beside it.
        label, cell = max(cells["count"], key=lambda pair: not words.is_yes(pair[1]))
        return [(label, cell, cells["type"])]
    found: list[tuple[str, str, Sequence[tuple[str, str]]]] = []
    for label, cell in cells["type"]:
        # In "2 drops, 5 absences", each part is a type with its own count.
        parts = re.split(r"\s*(?:[,;+&]|\band\b)\s*", cell) if len(cell) < 150 else [cell]
        typed = all(words.seizure_type(part)[0] != UNCLASSIFIED for part in parts)
        if not (typed and any(lengths.counted(part)[0] for part in parts)):
            parts = [cell]
        for part in parts:
            if count := lengths.counted(part)[0] or "1" * (len(parts) > 1):
                found.append((label, count, [(label, part)]))
        if not found and re.fullmatch(words.SEIZURE, words.plain(label)):
            found += [(label, cell, [])] * columns.is_count(cell)
    return found


def type_in(cells: Cells, kept: list[str]) -> str:
    text = " ".join(cell for _, cell in cells["type"] if not words.is_yes(cell))
    kind, is_all = words.seizure_type(lengths.counted(text)[1])
    kept += [f"Type: {text}"] * bool(text and not is_all)
    return kind
