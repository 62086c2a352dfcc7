"""Dates and times of day as people write them. A date that can be read two ways is given both."""

import calendar
import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache

from biosignals import BadInput
from detection.diaries.words import folded

#: A year, which is None if it is not written, a month and a day.
Day = tuple[int | None, int, int]
ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}

_MONTH_NAMES = (
    "january enero janvier januar janner",
    "february febrero fevrier februar",
    "march marzo mars marz maerz mrz",
    "april abril avril",
    "may mayo mai",
    "june junio juin juni",
    "july julio juillet juli",
    "august agosto aout",
    "september septiembre setiembre septembre",
    "october octubre octobre oktober",
    "november noviembre novembre",
    "december diciembre decembre dezember",
)
_WEEKDAY_NAMES = (
    "monday lunes lundi montag",
    "tuesday martes mardi dienstag",
    "wednesday miercoles mercredi mittwoch weds",
    "thursday jueves jeudi donnerstag",
    "friday viernes vendredi freitag",
    "saturday sabado samedi samstag",
    "sunday domingo dimanche sonntag",
)


def _by_beginning(names: tuple[str, ...], shortest: int) -> dict[str, int]:
    return {
        name[:length]: number
        for number, spellings in enumerate(names)
        for name in spellings.split()
        for length in range(shortest, len(name) + 1)
    }


_MONTHS = {name: at + 1 for name, at in _by_beginning(_MONTH_NAMES, 3).items() if name != "jui"}
_WEEKDAYS = _by_beginning(_WEEKDAY_NAMES, 2)
_FILLERS = frozenset(
    [
        "st",
        "nd",
        "rd",
        "th",
        "er",
        "o",
        "of",
        "the",
        "at",
        "on",
        "de",
        "del",
        "a",
        "la",
        "las",
        "el",
        "le",
        "um",
        "am",
        "den",
        "t",
        "年",
        "月",
        "日",
    ]
)
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "mez": 1, "cest": 2, "mesz": 2}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_HALF = r"(?P<half>[ap])\.? ?m\b\.?|(?P<letter>[ap])\b"
_CLOCK = re.compile(
    r"(?<![\d:])(?P<hour>\d\d?)(?:"
    r"(?:: ?| ?h ?)(?P<minute>\d\d)(?::(?P<second>\d\d?)(?:[.,]\d+)?)?(?![\d:])"
    r"|(?:[. ]?(?P<loose>\d\d))?(?= ?(?:[ap]\.? ?m|h|hrs|uhr|o'?clock)\b))"
    rf" ?(?:{_HALF}|(?:h|hrs|uhr|o'?clock)\b)?"
)
_ZONE = re.compile(
    rf" ?\(?(?:(?P<name>{'|'.join(_ZONES)})\b)? ?"
    r"(?:(?P<sign>[-+])(?P<hours>[01]?\d):?(?P<minutes>[0-5]\d)?(?![\d:./-]))?\)?"
)
_NAMED_TIMES = {
    "12:00": "noon|midday|mediodia|(?<!apres.)midi",
    "00:00": "midnight|medianoche|minuit",
}
_LATE = re.compile(r"afternoon|evening|tarde|soir|apres.midi|abend|nachmittag")
_SPREADSHEET_ZERO = datetime(1899, 12, 30)  # noqa: DTZ001 (a spreadsheet's times have no zone)


@dataclass(frozen=True)
class Written:
    """What one cell says of a moment."""

    #: The date by each order in which it is one, or under "" when its spelling leaves no doubt.
    days: Mapping[str, Day] = field(default_factory=dict)
    weekday: int | None = None
    clock: time | None = None
    zone: tzinfo | None = None
    #: The second time in "10:30-10:35".
    until: time | None = None
    #: Words that are neither date nor time, such as "morning".
    rest: str = ""


@lru_cache(2**16)
def read(cell: str, of_day: bool = False, own_zones: tuple[str, ...] = ()) -> Written:
    """Read a cell, or raise ``BadInput`` if it has numbers that are no date and no time.

    ``of_day`` says that the cell should hold a time, so that "1430" or "14.30" is one.
    ``own_zones`` are the abbreviations that stand for the patient's own clock.
    """
    text = folded(cell).strip("'=\" ")
    if of_day and (clock := _bare_time(text)):
        text = clock
    elif moment := _as_one_number(text):
        return moment
    for clock, names in _NAMED_TIMES.items():
        text = re.sub(rf"(?:12(?::00)? ?)?\b(?:{names})\b", clock, text)
    text = re.sub(r"(?<=\d{4})[, ]+(\d\d?)\.(\d\d)$", r" \1:\2", text)
    text = re.sub(r"(?<=\d)[t_ ](\d\d)[-.](\d\d)[-.](\d\d)$", r" \1:\2:\3", text)
    for name in own_zones:
        text = re.sub(rf" {re.escape(name)}$", "", text)
    found = _CLOCK.search(text)
    if not found:
        return _date(text)
    before, after = text[: found.start()], text[found.end() :]
    zone, until, half = None, None, found["half"] or found["letter"]
    # After a bare time, "-10:35" is its end. After a date, it is an offset from UTC.
    ranged = re.match(r" ?(?:-|to|bis|a) ?(?=\d)", after)
    if ranged and (not before.strip() or after[0] == " " != ranged[0][-1] or "-" not in ranged[0]):
        ranged = _CLOCK.match(after, ranged.end())
    elif ranged and not found["second"] and not before.endswith("t"):
        ranged = _CLOCK.match(after, ranged.end())
        ranged = ranged if ranged and 0 <= int(ranged["hour"]) - int(found["hour"]) <= 1 else None
    else:
        ranged = None
    if ranged:
        until, after = _time(ranged, ranged["half"] or half), after[ranged.end() :]
        half = half or (ranged["half"] if int(found["hour"]) % 12 <= until.hour % 12 else "")
    elif zoned := _ZONE.match(after):
        zone, after = _zone(zoned), after[zoned.end() :]
    if not half and 0 < int(found["hour"]) < 12 and _LATE.search(text):
        half = "p"
    return replace(_date(f"{before} {after}"), clock=_time(found, half), zone=zone, until=until)


def is_date(cell: str) -> bool:
    return bool((found := attempt(cell)) and found.days)


def attempt(cell: str, of_day: bool = False) -> Written | None:
    try:
        return read(cell, of_day)
    except BadInput:
        return None


def is_month(cell: str) -> bool:
    return folded(cell).strip(".") in _MONTHS


def weekday(cell: str) -> int | None:
    return _WEEKDAYS.get(folded(cell).strip("."))


def _bare_time(text: str) -> str:
    """A colon for a time that has none: 14, 1430, 14.30 or a spreadsheet's share of a day."""
    if re.fullmatch(r"0?[.,](?:\d{3,}|\d|[6-9]\d)", text):
        seconds = round(float(text.replace(",", ".")) * 86_400) % 86_400
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    found = re.fullmatch(r"(\d\d?)(?:[.,]?(\d\d)(?:\.?(\d\d))?)?", text)
    # 04.03.24 is a date, and so is a spreadsheet's day number.
    if not found or (found[3] and (len(text) == 5 or "." in text)):
        return ""
    return "{}:{}:{}".format(*found.groups("00"))


def _as_one_number(text: str) -> Written | None:
    """A spreadsheet's day number, Unix time, or a date and time with nothing between its parts."""
    if re.fullmatch(r"[2-6]\d{4}(?:[.,]\d+)?", text):
        moment = _SPREADSHEET_ZERO + timedelta(0, round(float(text.replace(",", ".")) * 86_400))
        timed = moment.time() != time()
    elif re.fullmatch(r"1\d{9}(?:\d{3}|\.\d+)?", text):
        moment, timed = datetime.fromtimestamp(int(text[:10]), UTC), True
    elif found := re.fullmatch(
        r"((?:19|20)\d\d)(\d\d)(\d\d)(?:[t ]?(\d\d)(\d\d)(\d\d)?(.*))?", text
    ):
        clock = f"t{found[4]}:{found[5]}:{found[6] or '00'}{found[7]}" if found[4] else ""
        return read(f"{found[1]}-{found[2]}-{found[3]}{clock}")
    else:
        return None
    day = (moment.year, moment.month, moment.day)
    return Written({"": day}, None, moment.time() if timed else None, moment.tzinfo)


def _time(found: re.Match[str], half: str | None) -> time:
    hour, minute = int(found["hour"]), int(found["minute"] or found["loose"] or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    if (hour, minute) == (24, 0):
        return time(23, 59, 59)
    if hour > 23 or minute > 59 or int(found["second"] or 0) > 59 or (hour > 12 and half == "a"):
        raise BadInput("is not a time of day")
    return time(hour, minute, int(found["second"] or 0))


def _zone(found: re.Match[str]) -> tzinfo | None:
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return timezone(offset if found["sign"] == "+" else -offset)
    return timezone(timedelta(hours=_ZONES[found["name"]])) if found["name"] else None


def _date(text: str) -> Written:
    numbers, words = re.findall(r"\d+", text), re.findall(r"[^\W\d_]+", text)
    months = [word for word in words if word in _MONTHS] if len(numbers) < 3 else []
    named = months[-1] if months and numbers else ""  # In "mar 5 mar", the first is a Tuesday.
    if named:
        words.remove(named)
    weekdays = [_WEEKDAYS[word] for word in words if word in _WEEKDAYS and word not in _FILLERS]
    rest = " ".join(word for word in words if word not in _WEEKDAYS and word not in _FILLERS)
    if not numbers:
        return Written(rest=rest or ("about" if re.search("[~?<>≈]", text) else ""))
    if named and len(numbers) == 2 and len(numbers[0]) == 4:
        readings = {"": (numbers[0], _MONTHS[named], numbers[1])}
    elif named and len(numbers) <= 2:
        readings = {"": ("".join(numbers[1:]), _MONTHS[named], numbers[0])}
    elif len(numbers) == 3 and len(numbers[0]) == 4:
        readings = {"": (numbers[0], int(numbers[1]), numbers[2])}
    elif len(numbers) == 3 or (len(numbers) == 2 and re.search(r"\d[/-]\d|\d\.\d\d?\.", text)):
        first, second, year = [*numbers, ""][:3]
        readings = {"dmy": (year, int(second), first), "mdy": (year, int(first), second)}
        if len(year) == len(first) == 2:
            readings["ymd"] = (first, int(second), year)
    else:
        readings = {}
    days = {order: day for order, parts in readings.items() if (day := _checked(*parts))}
    if not days:
        raise BadInput("is not a date or a time that Ictal can read")
    return Written(days, weekdays[0] if weekdays else None, rest=rest)


def _checked(year: str, month: int, day: str) -> Day | None:
    if len(year) not in (0, 2, 4) or len(day) > 2 or not 1 <= month <= 12:
        return None
    full = int(year) if year else None
    if full is not None and len(year) == 2:
        # A mistyped year of the near future is refused as that, and not taken for a century ago.
        full += 2000 if full <= datetime.now(UTC).year % 100 + 20 else 1900
    if full is not None and not 1 <= full <= 9000:
        return None
    return (
        (full, month, int(day))
        if 0 < int(day) <= calendar.monthrange(full or 4, month)[1]
        else None
    )


def as_date(day: Day, year: int = 2000) -> date:
    """``year`` is for a day that has none."""
    try:
        return date(day[0] or year, day[1], day[2])
    except ValueError:
        raise BadInput(f"is not a day in {year}") from None
