"""What a diary's row says besides when and how many: triggers, injury, medicine and notes."""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from detection.diaries import columns, dates, words

#: A row's cells that hold something, as (label, cell), by their columns' role.
Cells = Mapping[str, Sequence[tuple[str, str]]]
_LINES = ("warning_signs", "injury", "recovery")
_LONGEST_LINE, _LONGEST_TRIGGER, _MOST_TRIGGERS = 500, 50, 20
_AMOUNT = re.compile(r"(?i)\d+(?:[.,]\d+)? ?(?:mg|ml)\b.*|^\d+(?:[.,]\d+)?$")


def described(cells: Cells, kept: Sequence[str]) -> dict[str, Any]:
    """The fields of an ``Entry`` that describe it. ``kept`` is wording that the notes must hold."""
    notes = [cell for _, cell in cells["notes"]] + list(kept)
    fields: dict[str, Any] = {}
    for role in _LINES:
        said = "; ".join(_said(cells[role]))
        fields[role] = said[:_LONGEST_LINE]
        if len(said) > _LONGEST_LINE:
            notes.append(f"{columns.ROLES[role]}: {said}")
    parts = [
        part.strip() for said in _said(cells["triggers"]) for part in re.split("[,;+\n]", said)
    ]
    triggers = [words.trigger(part) or part for part in parts if part]
    if words.trigger("missed dose") not in triggers and missed_doses(cells):
        notes.append("A dose was missed that day.")
    short = [*dict.fromkeys(each for each in triggers if len(each) <= _LONGEST_TRIGGER)]
    fields["triggers"] = short[:_MOST_TRIGGERS]
    notes += [f"Trigger: {each}" for each in triggers if each not in fields["triggers"]]
    # A weekday says no more than the date does.
    others = [(label, cell) for label, cell in cells["other"] if not _is_weekday(label, cell)]
    return fields | {"notes": "\n".join(notes + [f"{label}: {cell}" for label, cell in others])}


def _is_weekday(label: str, cell: str) -> bool:
    return len(cell) > 2 and "day" in words.plain(label) and dates.weekday(cell) is not None


def _said(cells: Sequence[tuple[str, str]]) -> Iterator[str]:
    """Each cell's words. For a tick they are its header's, as "stress" under "Trigger: stress"."""
    for label, cell in cells:
        topic, colon, detail = label.partition(":")
        if words.is_no(cell):
            continue
        if colon and detail.strip():
            ticked = words.is_yes(cell) or columns.role_by_header(topic) == "triggers"
            if ticked:
                yield detail.strip()
            else:
                yield (
                    cell
                    if words.plain(detail) in words.plain(cell)
                    else f"{detail.strip()}: {cell}"
                )
        elif words.is_yes(cell):
            yield label.rstrip("?")
        else:
            yield f"{label}: {cell}" if re.fullmatch(r"[\d.,:]+", cell) else cell


def rescue_doses(cells: Cells) -> list[tuple[str, str]]:
    """The medicine and the dose of each that was given."""
    doses: list[tuple[str, str]] = []
    for label, cell in cells["rescue"]:
        if words.is_no(cell):
            continue
        amount = None if words.is_yes(cell) else _AMOUNT.search(cell[:300])
        name = (
            "" if words.is_yes(cell) else cell[: amount.start() if amount else None].strip(" ,-(")
        )
        dose = amount[0] if amount else ""
        if doses and not name and not doses[-1][1]:  # The dose has a column of its own.
            doses[-1] = (doses[-1][0], dose[:100])
        else:
            doses.append(((name or label.rstrip("?"))[:200], dose[:100]))
    return doses


def missed_doses(cells: Cells) -> list[str]:
    """What is said of each dose that was missed, which may be nothing."""
    missed = [cell for _, cell in cells["missed_dose"] if not words.is_no(cell)]
    texts = ["" if words.is_yes(cell) else cell[:200] for cell in missed]
    texts += ["" for _, cell in cells["dose_taken"] if words.is_no(cell)]
    return texts + ["" for _, cell in cells["type"] if words.says_missed_dose(cell)]
