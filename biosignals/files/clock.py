"""A table's column of times, in any usual spelling, as seconds."""

import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

import numpy as np
from dateutil import parser

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.files.options import TIME_UNITS, Options
from biosignals.files.resampling import TOO_COARSE
from biosignals.recording import Array

_TIME = re.compile(r"\d:\d\d|\d[-/.]\d\d?[-/.]\d|\d{8}T\d{4}|\d[- ][A-Za-z]{3,9}[- ,]+\d")
# Dates and times that look like plain numbers: 20240314235950123, 20240314, a spreadsheet's 45365.
_DATE_DIGITS = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_COMPACT = re.compile(rf"({_DATE_DIGITS})([0-2]\d[0-5]\d[0-5]\d)\.?(\d{{3}})?")
_DAY_NUMBER = r"[3-7]\d{4}"
# The seconds are cut out, so that the slow parse of what is left happens once a minute.
_SECONDS = re.compile(
    r"(.*?(?:\d:\d\d?(?=:)|[ T_]\d\d[-.]\d\d(?=[-.])|\dT\d{4}))[-:.]?(\d\d?)(?:[.,:_](\d+))?(.*)"
)
_MINUTES_AND_SECONDS = re.compile(r"(\d+):(\d\d)[.,](\d+)")
_ELAPSED = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d?)")
_DAY_OR_MONTH_FIRST = re.compile(r"(?<![\d:./-])\d\d?([-/.])\d\d?\1\d{2,4}")
_UNIT_NAMES = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msec|millis|milliseconds?",
    "us": "[uμ]s|[uμ]sec|micros|microseconds?",
    "ns": "ns|nsec|nanos|nanoseconds?",
    "min": "mins?|minutes?",
    "h": "h|hours?",
}
# The rates that such sensors have. Each range is under 1000 to 1, so at most one unit fits.
_USUAL_RATES = [
    ({"emg", "eeg", "ppg"}, 10, 9000),
    ({"acc_x", "linear_x", "acc_mag"}, 2, 999),
    ({"eda", "temp"}, 0.1, 99),
    ({"hr", "spo2"}, 0.004, 3.9),
]
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_UNIX_YEARS = (6e8, 4.2e9)  # 1989 to 2103
_RECENT_YEARS = (1.4e9, 2.1e9)  # 2014 to 2036
_SPREADSHEET_DAYS, _SPREADSHEET_EPOCH = (32_000, 74_000), 25_569
_DAY = 86_400
_UNDATED = datetime(1000, 1, 1)  # noqa: DTZ001 (stands in for the date of a bare time of day)


@dataclass(frozen=True)
class Clock:
    """Each row's time, NaN where it has none, and the moment that 0 stands for, if known."""

    seconds: Array
    epoch: datetime | None = None
    #: On a local clock, which summer time can change: the seconds from a whole hour to 0.
    past_the_hour: float | None = None


def looks_like_time(cell: str) -> bool:
    return len(cell) < 64 and bool(_TIME.search(cell) or _COMPACT.fullmatch(cell))


def is_date(cell: str) -> bool:
    """Whether a cell in a column of dates holds one, with no time of day."""
    as_number = re.fullmatch(f"{_DATE_DIGITS}|{_DAY_NUMBER}", cell)
    return ":" not in cell and bool(as_number or looks_like_time(cell))


def from_numbers(
    values: Array, named: Sequence[str], roles: Collection[str], options: Options, notes: list[str]
) -> Clock:
    """Numeric times, in the unit that was chosen, is among ``named``, or suits the signals."""
    distinct = np.unique(values[np.isfinite(values)])
    if len(distinct) < 2:
        raise BadInput(TOO_COARSE)
    tick, first = float(np.median(np.diff(distinct))), float(distinct[0])
    unit = options.time_unit or next(
        (u for u, names in _UNIT_NAMES.items() for n in named if re.fullmatch(names, n.lower())), ""
    )
    for dated in [unit] if unit else ["s", "ms", "us", "ns"]:
        factor = TIME_UNITS[dated]
        if _UNIX_YEARS[0] < first * factor < _UNIX_YEARS[1] and tick * factor <= 3600:
            # A clock that counts from a phone's start reaches such numbers within days.
            if not unit and _too_slow(tick * factor, roles):
                if not _RECENT_YEARS[0] < first * factor < _RECENT_YEARS[1]:
                    break
                notes.append(
                    f"the times are taken as Unix time in {dated}, {tick * factor:g} s apart: "
                    "if they count from the device's start, give --time-unit"
                )
            return Clock(values * factor, _EPOCH)
    in_days = unit == "d" or (not unit and tick < 9e-4)
    if in_days and _SPREADSHEET_DAYS[0] < first < _SPREADSHEET_DAYS[1]:
        return Clock((values - _SPREADSHEET_EPOCH) * _DAY, _EPOCH.replace(tzinfo=None), 0)
    if not unit:
        unit = _usual_unit(tick * len(distinct) / np.isfinite(values).sum(), roles)
        if unit != "s":
            notes.append(f"the times have no unit: taken as {unit} (--time-unit changes that)")
    return Clock(values * TIME_UNITS[unit])


def _too_slow(step: float, roles: Collection[str]) -> bool:
    """Whether these are waves or motion, sampled less than once a second."""
    return step > 1.5 and any(names & {*roles} for names, low, _ in _USUAL_RATES if low > 1)


def _usual_unit(step: float, roles: Collection[str]) -> str:
    rates = next(((low, high) for names, low, high in _USUAL_RATES if names & {*roles}), None)
    if rates is None or 1e-5 < step < 0.9:
        return "s"
    for unit in ("s", "ms", "us", "ns"):
        if rates[0] <= 1 / (step * TIME_UNITS[unit]) <= rates[1]:
            return unit
    raise BadInput(
        f"its times go up by {step:g}, in no clear unit: give --time-unit, "
        "or --hz with --channel LABEL=ignore if they are only row numbers"
    )


class TextClock:
    """Collects times that are written as text, a batch of rows at a time."""

    def __init__(self) -> None:
        self._minutes: dict[str, int] = {}
        self._batches: list[Array] = []

    def add(self, cells: Sequence[str]) -> None:
        minutes = self._minutes
        parts: list[float] = []
        for cell in cells:
            cell = cell[:64].strip()
            if found := _COMPACT.fullmatch(cell):
                cell = "{}T{}.{}".format(*found.groups("0"))
            if found := _SECONDS.fullmatch(cell):
                before, whole, fraction, after = found.groups("0")
                minute, second = f"{before}\0{after}", float(f"{whole}.{fraction}")
            elif found := _MINUTES_AND_SECONDS.fullmatch(cell):
                minute, second = f"0:{found[1]}\0", float(f"{found[2]}.{found[3]}")
            else:
                minute, second = cell, 0.0
            parts += (minutes.setdefault(minute, len(minutes)), second)
        if len(minutes) > limits.MAX_SECONDS / 60 + 1000:
            raise BadInput(f"its times cover more than the limit of {limits.MAX_DAYS} days")
        self._batches.append(np.array(parts).reshape(-1, 2))

    def finish(self, options: Options, notes: list[str]) -> Clock:
        index, seconds = np.concatenate(self._batches).T
        texts = [text.replace("\0", "") for text in self._minutes]
        elapsed = [_ELAPSED.fullmatch(text) for text in texts]
        if sum(map(bool, elapsed)) > sum(map(looks_like_time, texts)) / 2:
            starts = [_elapsed_seconds(found) if found else np.nan for found in elapsed]
            return Clock(_past_midnight(np.array(starts)[index.astype(int)] + seconds), None, 0)
        starts, first, dated = _dated(texts, options, notes)
        times = np.array(starts)[index.astype(int)] + seconds
        past = None if first.tzinfo else first.minute * 60
        return Clock(times, first, past) if dated else Clock(_past_midnight(times), None, past)


def _elapsed_seconds(found: re.Match[str]) -> float:
    days, hours, minutes = map(float, found.groups("0"))
    return days * _DAY + hours * 3600 + minutes * 60


def _past_midnight(times: Array) -> Array:
    """Times of day, counting on when they wrap round. "MM:SS.f" wraps each hour."""
    known = np.isfinite(times)
    if known.any():
        period = 3600 if np.ptp(times[known]) < 3600 else _DAY
        steps = np.diff(times[known], prepend=times[known][0])
        way = -1 if (steps < 0).sum() > (steps > 0).sum() else 1  # The newest may come first.
        times[known] += way * np.cumsum(way * steps < -0.75 * period) * period
    return times


def _dated(
    texts: list[str], options: Options, notes: list[str]
) -> tuple[list[float], datetime, bool]:
    """Each minute's start, the first minute, and whether its date is known.

    Of day first and month first, the one with the shorter span wins.
    """
    doubtful = next(filter(None, map(_DAY_OR_MONTH_FIRST.search, texts)), None)
    orders = [False]
    if doubtful:
        chosen = options.date_order or ("dmy" if doubtful[1] == "." else None)
        orders = [chosen == "dmy"] if chosen else [True, False]
    readings = [[_parse(text, day_first) for text in texts] for day_first in orders]
    first = next(filter(None, readings[0]), None)
    if first is None:
        raise BadInput(f"{texts[0][:40]!r} is not a time that Ictal can read")
    starts = [np.array([_since(first, at) for at in reading]) for reading in readings]
    spans = [np.nanmax(s) - np.nanmin(s) if np.isfinite(s).any() else np.inf for s in starts]
    best = starts[int(np.argmin(spans))].tolist()
    if doubtful and readings[0] != readings[-1] and spans[0] == spans[-1]:
        notes.append(
            f"{doubtful[0]} could have the day or month first: give --date-order to date it"
        )
        return best, first, False
    return best, first, first.year > _UNDATED.year


def _parse(text: str, day_first: bool) -> datetime | None:
    if not looks_like_time(text):
        return None
    text = re.sub(r"(?<=\d)[ T_](\d\d)[-.](\d\d)$", r" \1:\2", text.strip("'"))
    if numbered := re.match(f"({_DAY_NUMBER}) ", text):
        day = _EPOCH + timedelta(days=int(numbered[1]) - _SPREADSHEET_EPOCH)
        text, day_first = f"{day:%Y-%m-%d} {text[numbered.end() :]}", False
    text = re.sub(r"(?:UTC|GMT)(?=[-+]\d)", "", text)  # dateutil would turn the offset round
    try:
        # dateutil warns about a time zone's name that it does not know, and ignores the name.
        with warnings.catch_warnings(action="ignore"):
            moment = parser.parse(text, default=_UNDATED, dayfirst=day_first)
        moment.utcoffset()
    except (ValueError, ArithmeticError):
        return None
    return moment


def _since(first: datetime, moment: datetime | None) -> float:
    if moment is None:
        return np.nan
    shift = timedelta()
    if (ours := first.utcoffset()) is not None and (theirs := moment.utcoffset()) is not None:
        shift = theirs - ours
    return (moment.replace(tzinfo=None) - first.replace(tzinfo=None) - shift).total_seconds()
