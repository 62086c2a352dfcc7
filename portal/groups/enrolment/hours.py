"""A week's shifts as people write them, such as "Mon-Fri 22:00-07:00; Sat 8am-8pm"."""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import time
from typing import NamedTuple

from biosignals import BadInput
from detection.diaries import dates

_LONGEST = 500
_HOW = "Write days and then hours, such as Mon-Fri 22:00-07:00; Sat 08:00-20:00"
_CLOCK = r"(\d\d?)(?:[:.h]?(\d\d)(?::00)?|h)? ?(?:([ap])\.?m\b\.?)?"
_SPAN = re.compile(rf"(?<![\d:]){_CLOCK} ?- ?{_CLOCK}(?![\d:])")
_SETS = {"daily": range(7), "weekday": range(5), "weekend": range(5, 7)}
#: Each begins the names of two days: Dienstag and dimanche, and Donnerstag and domingo.
_UNCLEAR_DAYS = ("di", "do")
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


class Hours(NamedTuple):
    weekday: int
    starts: time
    ends: time


def read(cell: str) -> list[Hours]:
    if len(cell) > _LONGEST:
        raise BadInput(f"is longer than the limit of {_LONGEST} characters")
    lines = (" ".join(line.split()).lstrip("-•* ") for line in cell.lower().splitlines())
    text = "; ".join(filter(None, lines))
    text = re.sub(r"[‐-―−]|\b(?:to|until|till|through)\b", "-", text)
    text = re.sub(r"(?:12 ?)?\b(?:noon|midday)\b", "12pm", text)
    text = re.sub(r"(?:12 ?)?\bmidnight\b", "12am", text)
    if re.search(r"(?:- ?[;,]|[;,:] ?-|: ?;)[ ;,-]*[a-z]", text):
        raise BadInput(f"has a day with no hours. Leave out the days off. {_HOW}")
    found: set[Hours] = set()
    days: list[int] = []
    at = 0
    for span in _SPAN.finditer(text):
        # Hours with no days of their own are a second shift on the days before.
        if not (days := _days(text[at : span.start()]) or days):
            raise BadInput(f"has hours with no days before them. {_HOW}")
        found |= {Hours(day, *_times(span)) for day in days}
        at = span.end()
    if not found or text[at:].strip(" ;,.)"):
        raise BadInput(f"does not end with hours. {_HOW}")
    return sorted(found)


def in_words(week: Iterable[Hours]) -> str:
    """The hours on the 24-hour clock, in a form that ``read`` takes."""
    days = defaultdict(list)
    for each in week:
        days[f"{each.starts:%H:%M}-{each.ends:%H:%M}"].append(_DAYS[each.weekday])
    return "; ".join(f"{', '.join(names)} {hours}" for hours, names in days.items())


def _days(text: str) -> list[int]:
    text = re.sub(r"\b(?:and|from|on)\b|[;,.:/&+|(]|\)", " ", re.sub(r"every ?day", "daily", text))
    days: list[int] = []
    for part in re.sub(r" *- *", "-", text).split():
        if (known := _SETS.get(part.removesuffix("s"))) is not None:
            days += known
        elif len(ends := [_day(word) for word in part.strip("-").split("-") if word]) > 2:
            raise BadInput(f'has "{part}", which could be a list or a range. {_HOW}')
        elif ends:
            days += [(ends[0] + step) % 7 for step in range((ends[-1] - ends[0]) % 7 + 1)]
    return days


def _day(word: str) -> int:
    day = dates.weekday(word.replace("days", "day"))
    if day is None or word in _UNCLEAR_DAYS:
        raise BadInput(f'has "{word[:20]}" where a day should be. {_HOW}')
    return day


def _times(span: re.Match[str]) -> tuple[time, time]:
    first, last = span.group(1, 2, 3), span.group(4, 5, 6)
    starts, ends = _time(*first), _time(*last)
    start_open, end_open = (_could_be_pm(hour, half) for hour, _, half in (first, last))
    # "9-5" is a day's work to its writer, and twenty hours on the 24-hour clock.
    backwards = end_open and ends <= starts and starts.hour <= 12
    # Few shifts begin in the small hours, so "2-10" is as likely to be the afternoon's.
    early = start_open and end_open and starts.hour < 6
    if backwards or early or (start_open and last[2]) or (end_open and first[2]):
        raise BadInput(
            f'has "{span[0].strip()}", which could be morning or evening. Write it on the '
            "24-hour clock, such as 09:00-17:00, or give both times am or pm"
        )
    return starts, ends


def _could_be_pm(hour: str, half: str | None) -> bool:
    return not half and not hour.startswith("0") and int(hour) <= 12


def _time(hours: str, minutes: str | None, half: str | None) -> time:
    hour, minute = int(hours), int(minutes or 0)
    if half and hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    if minute > 59 or (hour, minute) > (24, 0) or (half == "a" and hour > 12):
        raise BadInput(f"has {hours}:{minute:02}, which is not a time of day")
    return time(hour % 24, minute)
