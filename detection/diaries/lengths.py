"""How long a seizure lasted, and how many there were, as people write them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from biosignals import BadInput
from detection.diaries import words
from detection.models.episodes import MOST_IN_AN_ENTRY

UNITS = {"s": "seconds", "min": "minutes", "h": "hours"}
_SECONDS = {"ms": 0.001, "s": 1, "min": 60, "h": 3600}
_NAMES = {
    "ms": r"ms|msecs?|millisec\w*",
    "s": r"s|se[ckg]s?|se[ckg][ou]nd\w*|сек\w*",
    "min": r"m|mn|mins?|minut\w*|мин\w*",
    "h": r"h|hrs?|hours?|horas?|heures?|std|stunden?",
}
_NUMBER = r"\d{1,9}(?:[.,]\d{1,20})?|[.,]\d{1,9}"
_PART = re.compile(rf"({_NUMBER}) ?([a-z]*)\.?(?: ?,| and| y| et| und)? ?")
_COLONS = re.compile(r"(\d{1,3}):([0-5]?\d)(?::([0-5]?\d))?([.,]\d+)? ?([a-z]*)\.?")
_UNDER = r"<=?|≤|under|less than|up to|menos de|moins d[e']|unter|weniger als"
_OVER = r">=?|≥|over|more than|at least|mas de|plus d[e']|uber|mehr als"
_ABOUT = r"~|≈|about|around|approx\w*\.?|aprox\w*\.?|roughly|maybe|ca?\.|ca|circa|environ|etwa|unos"
_COUNTED = re.compile(r"(?i)^(\d{1,4})\s*[x×]?\s+(?=[^\W\d])|\s*\(?(?:\b[x×]\s?(\d{1,4}))\)?$")


@dataclass(frozen=True)
class Length:
    seconds: float
    #: The cell gave a bound, a range or a guess, so its own words are worth keeping.
    vague: bool = False


class NeedsUnit(Exception):
    """A length is a bare number, and nothing has said of what."""


@lru_cache(4096)
def unit_in(text: str) -> str:
    """The unit that a header or a cell names. For "h:mm" or "mm:ss" it is the first part's."""
    if found := re.search(r"\b(h|m)(?:h|m|in)?[:_](?:mm?|min|ss?|sec)\b", words.folded(text)):
        return "h" if found[1] == "h" else "min"
    spaced = words.plain(
        re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=\d)(?=[A-Za-z])|\(s\)(?= ?\()", " ", text)
    )
    return next(filter(None, map(_unit, spaced.split())), "")


def _unit(word: str) -> str:
    return next((unit for unit, names in _NAMES.items() if re.fullmatch(names, word)), "")


def shared_unit(cells: Sequence[str]) -> str:
    """The one unit that most cells name, if the bare numbers among them are of a like size."""
    named = [cell for cell in cells if unit_in(cell)]
    units = {unit_in(cell) for cell in named}
    if len(units) != 1 or len(named) * 2 <= len(cells):
        return ""
    [unit] = units
    try:
        sizes = {cell: found.seconds for cell in cells if (found := read(cell, unit))}
    except BadInput:
        return ""
    longest = max((sizes.get(cell, 0) for cell in named), default=0)
    return unit if max(sizes.values(), default=0) <= 2 * longest else ""


def gained_hours(cells: Sequence[str]) -> str:
    """A cell such as "01:30:00", if a spreadsheet may have made them all out of "1:30"."""
    found = [m for cell in cells if (m := _COLONS.fullmatch(words.folded(cell))) and m[3]]
    whole_minutes = all(int(each[3]) == 0 for each in found)
    return next((each[0] for each in found if whole_minutes and int(each[1])), "")


@lru_cache(4096)
def read(cell: str, unit: str) -> Length | None:
    """A length, or None for one in words such as "brief". ``unit`` is that of a bare number."""
    text = _in_digits(cell)
    if not re.search(r"\d", text):
        return None
    bound = re.match(rf"(?:({_UNDER})|({_OVER})|{_ABOUT}) ?", text)
    exact = re.sub(
        r"\+| ?\?| ?\(?(?:approx|aprox|or so|ish|each)\.?\)?$",
        "",
        text[bound.end() if bound else 0 :],
    )
    low, *high = re.split(
        r"(?<=[\da-z]) ?(?:-|\bto\b|\bor\b|\bbis\b|\ba\b) ?(?=\d)", exact, maxsplit=1
    )
    if high:
        middle = (_seconds(low, unit_in(high[0]) or unit) + _seconds(high[0], unit)) / 2
        return Length(middle, True)
    # A second inside the bound keeps "under 5 min" from counting as five minutes.
    margin = (bool(bound[2]) - bool(bound[1])) if bound else 0
    return Length(max(0, _seconds(exact, unit) + margin), exact != text)


def _in_digits(cell: str) -> str:
    text = words.with_digits(cell.replace("½", " 1/2")).strip("= ").removeprefix("'")
    if found := re.match(r"\d(?:[.,]\d+)?e[-+]?0?\d\b", text):  # as in 9.0E+01
        text = f"{float(found[0].replace(',', '.')):f}{text[found.end() :]}"
    text = re.sub(r"^(\d\d?)[ '’](?=\d{3}\b)", r"\1", text)  # as in 1 500
    text = re.sub(r"\bhalf an? ", "0.5 ", text)
    text = re.sub(r"(?:(\d+) )?1/2", lambda half: f"{half[1] or 0}.5", text)
    text = re.sub(r"\ban? (?=min|hour|sec)", "1 ", text)
    text = re.sub(r"^pt(?=\d)", "", text)  # ISO 8601, as in PT1M30S
    text = re.sub("(?<=\\d) ?(?:''|′′|[\"”])", "s", text)
    return re.sub(r"(?<=\d) ?['′’]", "m", text)


def _seconds(text: str, unit: str) -> float:
    if found := _COLONS.fullmatch(text):
        parts = [int(part) for part in found.groups()[:3] if part]
        in_hours = len(parts) == 3 or (_unit(found[5]) or unit) == "h"
        sizes = (3600, 60, 1) if in_hours else (60, 1)
        return sum(part * size for part, size in zip(parts, sizes, strict=False))
    total, position, previous = 0.0, 0, ""
    while position < len(text):
        found = _PART.match(text, position)
        if not found or (found[2] and not _unit(found[2])) or (previous == "s" and not found[2]):
            raise BadInput("is not a length that Ictal can read, such as 90 s, 2 min or 1:30")
        number = found[1]
        # In "1 min 30", the bare number is of the next unit down.
        own = _unit(found[2]) or {"h": "min", "min": "s"}.get(previous) or unit
        if own in ("s", "ms") and re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", number):
            if own == "s" and not number.endswith("000"):
                raise BadInput("could have a decimal mark or a thousands mark: write whole seconds")
            number = re.sub("[.,]", "", number) if own == "ms" else number
        if (value := float(number.replace(",", "."))) and not own:
            raise NeedsUnit
        total, position, previous = total + value * _SECONDS.get(own, 0), found.end(), own
    return total


def count(cell: str) -> tuple[int, bool]:
    """How many seizures a cell stands for, at the least, and whether that is all that it says."""
    if words.is_no(cell) or words.says_free(cell):
        return 0, True
    text = words.with_digits(cell).lstrip("'")
    if words.is_yes(cell) or re.fullmatch(r"([x|/i] ?)\1*[x|/i]?", text):
        return (1 if words.is_yes(cell) else len(text.replace(" ", ""))), True
    exact = re.fullmatch(
        rf"[x×]? ?(\d{{1,9}})(?:[.,]0{{1,2}})? ?(?:[x×]|times|{words.SEIZURE})?", text
    )
    vague = re.fullmatch(
        rf"(?:{_OVER}|{_ABOUT})? ?(\d{{1,9}})(?:(?: ?-| to| or) ?\d+|[ +?(]\D*)?", text
    )
    if not (found := exact or vague):
        raise BadInput("is not a number of seizures")
    if int(found[1]) > MOST_IN_AN_ENTRY:
        raise BadInput(f"is over the limit of {MOST_IN_AN_ENTRY:,} seizures in one row")
    return int(found[1]), bool(exact)


def counted(cell: str) -> tuple[str, str]:
    """The count and the type in "3 absences" or "absence x3". The count is "" if there is none."""
    found = _COUNTED.search(cell[:150])
    if not found or unit_in(cell[found.end() :].partition(" ")[0]):
        return "", cell
    return found[1] or found[2], cell[: found.start()] + cell[found.end() :]
