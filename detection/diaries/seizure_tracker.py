"""Seizure Tracker's JSON export, as a table like any other diary's.

Its keys are those that public importers read, since its makers do not document them.
"""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

import orjson

from biosignals import BadInput
from detection.diaries import dates, words

#: The header that each key stands for.
_HEADERS = {
    "triggerstress": "Trigger: stress",
    "triggertired": "Trigger: tiredness",
    "triggerchangeinmed": "Trigger: medicine change",
    "triggeralcdruguse": "Trigger: alcohol or drugs",
    "triggerlight": "Trigger: flashing light",
    "triggerdiet": "Trigger: diet",
    "triggeroverheated": "Trigger: overheating",
    "triggerhormonal": "Trigger: hormones",
    "triggersick": "Trigger: illness",
    "triggersickdescript": "Illness",
    "triggermood": "Mood",
    "triggerother": "Trigger: other",
    "triggerothervalue": "Other trigger",
    "triggernotes": "Notes on what led to it",
    "descriptaura": "Warning: aura",
    "descriptawareness": "Awareness",
    "descriptmuscstiffvalue": "Stiffness in",
    "descriptmustwitval": "Twitching in",
    "descriptnotes": "Notes",
    "postlosscommuni": "Recovery: unable to communicate",
    "posteventrecalection": "Remembers the event",
    "postmusweakness": "Recovery: muscle weakness",
    "postsleepy": "Recovery: sleepy",
    "postothervalue": "Recovery: other",
    "postnotes": "Recovery",
}
_TIME_PARTS = ("time_hour", "time_min", "time_appm")


@dataclass(frozen=True)
class Course:
    """A medicine at one dose, as the export lists it."""

    name: str
    dose: str
    starts: date
    ends: date | None


def header_for(key: str) -> str:
    return _HEADERS.get(key.lower(), key)


def read(text: str) -> tuple[list[Any], list[Any]]:
    """The export's seizures and its medications. A bare list is one of seizures."""
    try:
        document = orjson.loads(text)
    except orjson.JSONDecodeError as error:
        raise BadInput(f"it is not valid JSON: {error}") from None
    parts = _by_lower_key(document) if isinstance(document, dict) else {"seizures": document}
    seizures, medications = parts.get("seizures"), parts.get("medications")
    if not isinstance(seizures, list):
        raise BadInput("it is JSON, but has no list of Seizures as Seizure Tracker's export has")
    return seizures, medications if isinstance(medications, list) else []


def cells_of(seizure: Any) -> dict[str, str]:
    """A seizure's cells by their keys. One that is no object has none."""
    if not isinstance(seizure, dict):
        return {}
    cells = {key.strip(): _text(value) for key, value in seizure.items()}
    keys = {key.lower(): key for key in cells}
    cells.pop(keys.get("guid", ""), None)
    if when := keys.get("date_time"):
        hour, minute, half = (cells.pop(keys.get(part, ""), "") for part in _TIME_PARTS)
        cells[when] = re.sub(r"^(\d{4}-\d\d-\d\d)\+", r"\1 ", cells[when])
        if hour and cells[when] and ":" not in cells[when]:
            cells[when] += f" {hour}:{minute:0>2} {half}"
    if cells.get(keys.get("triggerothervalue", "")):
        cells.pop(keys.get("triggerother", ""), None)
    return cells


def course_of(medication: Any) -> Course:
    """Raises ``BadInput`` for a medication with no name, or with dates that cannot be read."""
    fields = _by_lower_key(medication) if isinstance(medication, dict) else {}
    name, amount, unit, times, first, last = (
        _text(fields.get(key))
        for key in (
            *("medication", "total daily dose", "units", "number of doses per day"),
            *("start date", "end date"),
        )
    )
    starts, ends = _day(first), _day(last)
    still_taken = not re.search("[1-9]", last)  # as "", "0000-00-00" or "Ongoing"
    if not (name and starts and (still_taken or (ends and ends >= starts))):
        raise BadInput(f"{name[:100] or 'one'} has no name, or no clear start and end")
    dose = " ".join(filter(None, [amount, unit, "a day"])) if amount else "dose not given"
    if not words.is_blank(times) and times not in ("0", "1"):
        dose += f", in {times} doses"
    return Course(name[:100], dose[:100], starts, ends)


def _day(text: str) -> date | None:
    found = dates.attempt(text)
    days = {day for order, day in found.days.items() if order != "ymd"} if found else set()
    if len(days) == 1 and ((day := days.pop())[0] or 0) >= 1900:
        with suppress(BadInput):
            return dates.as_date(day)
    return None


def _by_lower_key(fields: dict[str, Any]) -> dict[str, Any]:
    return {key.strip().lower().replace("_", " "): value for key, value in fields.items()}


def _text(value: Any) -> str:
    if isinstance(value, list) and all(isinstance(item, str) for item in value):
        value = ", ".join(value)
    elif isinstance(value, list | dict):
        try:
            value = orjson.dumps(value).decode() if value else ""
        except orjson.JSONEncodeError:
            raise BadInput("a value in it is nested deeper than the limit of 254") from None
    return "" if value is None else str(value).replace("\0", "").strip()
