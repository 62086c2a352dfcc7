"""What each of a diary's columns holds, by its header and by its cells."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

from biosignals import BadInput
from biosignals.seizure_types import UNCLASSIFIED
from detection.diaries import dates, lengths, words

#: What a column can hold, and how the page offers it.
ROLES = {
    "date": "Date, with or without a time",
    "time": "Time it began",
    "end": "Time it ended",
    "length": "Length",
    "type": "Kind of seizure",
    "count": "Number of seizures",
    "count_of_type": "Number of the kind in the header",
    "triggers": "Triggers",
    "warning_signs": "Warning signs",
    "injury": "Injury",
    "recovery": "Recovery",
    "rescue": "Rescue medicine",
    "seizure_free": "Free of seizures",
    "missed_dose": "Dose missed",
    "dose_taken": "Doses taken",
    "month": "Month",
    "year": "Year",
    "notes": "Notes",
    "other": "Notes, under this header",
    "ignore": "Leave out",
}
_RESCUE_MEDICINES = r"midazolam|diazepam|lorazepam|buccolam|epistatus|diastat|nayzilam|valtoco"
_LENGTH = r"duration|length|lasted|lasting|how long|duracion|duree|\w*dauer|lange|durata|dur"
_LENGTH += r"|duracao|duur|langd|varighet|varighed|trwania|длительность|продолжительность"
_DATE = r"dates?|datetime|timestamp|fecha|\w*datum|data|when|cuando|quand|wann|dato|дата"
#: A header has the first role whose words are in it, so "End time" is no time and "Notes" is last.
_HEADERS = [
    (re.compile(rf"\b(?:{pattern})\b"), role)
    for role, pattern in [
        (
            "other",
            r"birth|dob|nacimiento|naissance|geburts\w*|created|updated|modified|entered|exported"
            r"|since|bed ?time|zone|timezone|id|vns\w*|severity|weight"
            r"|(?:wake|waking|wake up|woke|dose|meal|meds?|medication) time|time (?:woke|of last)"
            r"|^(?:hours of )?sleep(?: h\w*| duration| time)?$",
        ),
        ("seizure_free", rf"(?:{words.SEIZURE}) ?fre[ei]|^no seizures?|sin crisis|sans crises?"),
        ("missed_dose", r"missed|forgot\w*|olvid\w*|oubli\w*|vergessen\w*"),
        (
            "rescue",
            rf"rescue|emergency med\w*|prn|rescate|secours|urgence|notfall\w*|{_RESCUE_MEDICINES}",
        ),
        ("dose_taken", r"(?:med|dose|pill|tablet)\w* taken|took med\w*"),
        ("triggers", r"triggers?|causes?|desencadenantes?|declench\w*|auslo\w*|causas?"),
        ("warning_signs", r"aura|warnings?|prodrom\w*|aviso|avant coureurs?|vorbote\w*|vorzeichen"),
        ("injury", r"injur\w*|hurt|lesion\w*|heridas?|blessures?|verletz\w*"),
        ("recovery", r"recover\w*|post ?ictal\w*|after(?!noon)\w*|recupera\w*|erholung\w*|danach"),
        ("length", _LENGTH),
        ("end", r"end|ended|endtime|finish\w*|stop\w*|until|fin|ende|^bis|^to$|hasta"),
        (
            "count",
            r"how many|count|number|^num|qty|quantity|cantidad|numero|nombre de|nb|\w*anzahl"
            r"|aantal|antall?|quantidade|quantita|liczba|количество",
        ),
        ("date", _DATE),
        (
            "time",
            r"time|starttime|start\w*|began|begin\w*|onset|^from$|^hour$|hora|heure|\w*zeit|zeitpunkt"
            r"|inicio|debut|^von$|am ?pm|ora|horario|tijd|tid|godzina|время",
        ),
        ("date", r"^(?:day|dia|jour|tag)"),
        ("month", r"^(?:month|mes|mois|monat)$"),
        ("year", r"^(?:year|ano|annee|jahr)$"),
        ("length", r"^(?:mins?|minut\w*|se[ck]s?|se[ckg][ou]nd\w*|hours|units?)$"),
        ("type", r"types?|kind|class\w*|category|tipo|\w*typ|art|anfallsart|anfallsform"),
        ("type", r"soort|rodzaj|тип"),
        (
            "notes",
            r"notes?|comment\w*|remarks?|descri\w*|details?|observa\w*|what happened|notas?"
            r"|comentarios?|remarques?|notiz\w*|\w*merkung\w*|kommentar\w*|beschreibung",
        ),
        (
            "count",
            rf"^(?:(?:no|n|nr|total)(?: of| de)? |of )?(?:{words.SEIZURE})"
            r"|^(?:n|times|total|frequency)$",
        ),
    ]
]
_ONE_SEIZURE = "seizure|event|episode|crise|anfall"
_PART_OF_DAY = re.compile(
    r"morning|afternoon|evening|night|daytime|awake|asleep|am|pm|manana|tarde|noche|matin"
    r"|apres midi|soir|nuit|morgens|(?:vor|nach)?mittags?|abends?|nachts?"
)
_ROW_NUMBER = re.compile(rf"|no|nr|num|number|numero|{_ONE_SEIZURE}")
#: Only one column of each of these is used, unless a person says otherwise.
_SINGLE = ("date", "time", "count", "type", "month", "year")


@dataclass(eq=False)
class Column:
    label: str
    role: str
    #: Its cells that hold something.
    cells: Sequence[str]


@lru_cache(4096)
def role_by_header(label: str) -> str:
    """The role that a header names, or "" if it names none."""
    text = words.plain(re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label[:150]))
    return next((role for pattern, role in _HEADERS if pattern.search(text)), "")


def assign(
    labels: Sequence[str], cells: Sequence[Sequence[str]], chosen: Mapping[str, str]
) -> list[Column]:
    """Give each column a role. ``chosen`` has those that a person gave, by label or "column 3"."""
    wanted = {words.folded(label): role for label, role in chosen.items()}
    columns, fixed = [], []
    for at, (label, own) in enumerate(zip(labels, cells, strict=True)):
        filled = [cell for cell in own if not words.is_blank(cell)]
        role = wanted.get(words.folded(label)) or wanted.get(f"column {at + 1}")
        columns.append(Column(label, role or _role(label, filled), filled))
        if role:
            fixed.append(columns[-1])
    for before, column in pairwise(columns):
        if column not in fixed and (words.plain(before.label), words.plain(column.label)) == (
            "hour",
            "minute",
        ):
            column.role = "time"
            fixed += [before, column]
    has_month = any(column.role == "month" for column in columns)
    if not (has_month or any(c.role == "date" and _share(c.cells, dates.is_date) for c in columns)):
        # Where "time" holds the dates, a cell that is no date is a fault and not a vague time.
        timed = (c for c in columns if c.role == "time" and _share(c.cells, dates.is_date) > 0.3)
        if first := next(timed, None):
            first.role = "date"
    parts = [c for c in columns if is_part_of_day(c.label) and c not in fixed]
    if len(parts) > 1 and all(not c.cells or _share(c.cells, is_count) > 0.6 for c in parts):
        for column in parts:
            column.role = "count_of_type"
    for role in _SINGLE:
        rivals = [c for c in columns if c.role == role and not is_half_of_day(c.label)]
        if len(rivals) > 1 or (role == "date" and not has_month):
            kept = [c for c in rivals if c in fixed] or _best(role, rivals)
            for column in rivals:
                column.role = role if column in kept else "other"
    _fill_in(columns, [column for column in columns if column not in fixed])
    return columns


def is_half_of_day(label: str) -> bool:
    return words.plain(label).replace(" ", "") == "ampm"


def is_part_of_day(label: str) -> bool:
    return bool(_PART_OF_DAY.fullmatch(words.plain(label)))


def _best(role: str, rivals: list[Column]) -> list[Column]:
    if role == "count":  # One column may say whether there were seizures, and another how many.
        numbers = [column for column in rivals if _share(column.cells, str.isdecimal)]
        ticks = [c for c in rivals if c not in numbers and _share(c.cells, _is_flag) > 0.8]
        return numbers[:1] + ticks[:1] or rivals[:1]
    if role not in ("date", "time"):
        return rivals[:1]
    test = dates.is_date if role == "date" else _is_time
    shares = [_share(column.cells, test) for column in rivals]
    best = max(shares, default=0)
    # A lone column is kept even if it cannot be read, so that its rows are named as bad.
    if not best and (len(rivals) > 1 or any(map(_holds_weekdays, rivals))):
        return []
    able = [column for column, share in zip(rivals, shares, strict=True) if share >= 0.8 * best]
    return sorted(able, key=_doubt)[:1]


def _doubt(column: Column) -> int:
    """Lowest for a header that names the seizure's moment, and highest for when it was noted."""
    text = words.plain(column.label)
    if re.search(r"time ?stamp|submitted|recorded|logged|reported|completion|added", text):
        return 2
    return 0 if re.search(rf"\b(?:{words.SEIZURE}|onset|occurred)\b", text) else 1


def _fill_in(columns: list[Column], free: list[Column]) -> None:
    """Find by their cells the columns that no header names."""
    tests: list[tuple[str, Callable[[str], bool]]] = [
        ("date", lambda cell: not cell.isdecimal() and dates.is_date(cell)),
        ("time", _is_time),
        ("length", _is_length),
        ("type", _is_type),
    ]
    for role, test in tests:
        dated = [
            c
            for c in columns
            if c.role in ("date", "time") and _share(c.cells, dates.is_date) > 0.5
        ]
        if any(column.role == role for column in columns) or (role == "date" and dated):
            continue
        if role == "time" and any(_share(column.cells, _is_time) > 0.5 for column in dated):
            continue
        for column in free:
            if (
                column.role == "other"
                and not role_by_header(column.label)
                and _share(column.cells, test) > 0.6
            ):
                column.role = role
                break


def _role(label: str, cells: Sequence[str]) -> str:
    role, text = role_by_header(label), words.plain(label)
    # A few days' counts can rise one by one too, so a header that plainly counts needs more.
    if role != "date" and _numbered_rows(cells) > (1 if _ROW_NUMBER.fullmatch(text) else 20):
        return "other"
    if re.fullmatch(f"(?:{_ONE_SEIZURE}) ?(?:#|no\\.?|nr\\.?|number)", words.folded(label)):
        return "other"
    if role == "rescue" and _share(cells, _is_time) > 0.5:
        return "other"
    if label.startswith("column "):
        return "other"
    marks = _share(cells, is_count) > 0.6
    if role in ("", "count") and marks and (_is_type(label) or text.startswith("focal")):
        return "count_of_type"
    if not role and label.strip() in ("#", "No.", "No") and marks:
        return "count"
    if not role and words.trigger(label) and _share(cells, _is_flag) > 0.8:
        return "triggers"
    if text == "times" and _share(cells, lambda cell: bool(re.search(r"(?i):|[ap]m", cell))) > 0.5:
        return "time"
    if role == "count" and not marks and cells:
        return (
            "type" if re.fullmatch(words.SEIZURE, text) or _share(cells, _is_type) > 0.3 else role
        )
    if role == "time" and text != "hour" and (lengths.unit_in(label) in ("s", "min")):
        return role if _share(cells, dates.is_date) > 0.5 else "length"
    if role == "time" and _share(cells, _is_length) > 0.5 > _share(cells, _is_time):
        return "length"
    if role == "time" and "type" in text.split():
        return "other"
    if text.startswith("unit") and _share(cells, lambda cell: bool(lengths.unit_in(cell))) < 0.5:
        return "other"
    return role or "other"


def _numbered_rows(cells: Sequence[str]) -> int:
    """How many cells there are if they count 1, 2, 3 or the reverse, and otherwise 0."""
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 9]
    steps = {b - a for a, b in pairwise(numbers)}
    return len(numbers) if steps in ({1}, {-1}) and len(numbers) >= 0.75 * len(cells) else 0


def _share(cells: Sequence[str], test: Callable[[str], bool]) -> float:
    some = cells[:: len(cells) // 100 + 1]
    return sum(map(test, some)) / len(some) if some else 0.0


def _holds_weekdays(column: Column) -> bool:
    return _share(column.cells, lambda cell: dates.weekday(cell) is not None) > 0.5


def _is_time(cell: str) -> bool:
    return bool((found := dates.attempt(cell)) and found.clock)


def _is_type(cell: str) -> bool:
    return len(cell) < 50 and words.seizure_type(cell)[0] != UNCLASSIFIED


def _is_flag(cell: str) -> bool:
    return words.is_yes(cell) or words.is_no(cell)


def _is_length(cell: str) -> bool:
    try:
        return bool(lengths.unit_in(cell) and lengths.read(cell, ""))
    except (BadInput, lengths.NeedsUnit):
        return False


def is_count(cell: str) -> bool:
    try:
        lengths.count(cell)
    except BadInput:
        return False
    return not _is_type(cell)
