"""The outcome of an import or of its preview, as the API and the command give it."""

from typing import Any

from detection.diaries.planning import Plan
from detection.diaries.reading import Seizures
from detection.diaries.undoing import Contents
from detection.models import DiaryImport


def outcome(plan: Plan, record: DiaryImport | None = None) -> dict[str, Any]:
    return {
        "id": record and record.pk,
        "added": len(plan.new),
        "seizures": plan.seizures,
        "joined": len(plan.joined),
        "already_there": len(plan.already_there) + plan.days_already_there,
        "day_notes": len(plan.days),
        "medicines": len(plan.medicines),
        "bad": len(plan.bad),
        "bad_rows": [vars(remark) for remark in plan.bad],
        "left_out": [vars(remark) for remark in plan.diary.left_out],
        "questions": [vars(question) for question in plan.diary.questions.values()],
        "columns": {label: column.role for label, column in plan.diary.columns.items()},
        "warnings": plan.warnings,
    }


def entry(row: Seizures) -> dict[str, Any]:
    """A row as it would be stored."""
    doses = [{"medicine": medicine, "dose": dose} for medicine, dose in row.doses]
    times = {name: getattr(row.entry, name).isoformat() for name in ("onset", "end")}
    return {"sheet": row.sheet, "line": row.line, **vars(row.entry), **times, "rescue_doses": doses}


def in_words(plan: Plan) -> str:
    """What is added, such as "12 seizures in 3 entries, 1 day note", or "" if nothing is."""
    entries = _counted(plan.seizures, "seizure") if plan.new else ""
    if plan.seizures > len(plan.new):
        entries += f" in {_counted(len(plan.new), 'entry', 'entries')}"
    return _listed(entries, len(plan.joined), len(plan.days), len(plan.medicines))


def removed(found: Contents) -> str:
    """What undoing an import removes, in words."""
    entries = _counted(found.entries, "entry", "entries")
    return _listed(entries, found.joined, found.day_notes, found.medicines)


def _listed(entries: str, joined: int, day_notes: int, medicines: int) -> str:
    parts = [
        entries,
        f"the diary's account of {_counted(joined, 'recorded event')}" if joined else "",
        _counted(day_notes, "day note") if day_notes else "",
        _counted(medicines, "medicine") if medicines else "",
    ]
    return ", ".join(filter(None, parts))


def _counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"
