"""What a person can say of a diary that leaves something unclear, and how they are asked."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from biosignals import BadInput
from detection.diaries.columns import ROLES
from detection.diaries.dates import ORDERS
from detection.diaries.lengths import UNITS

FIRST_YEAR, LAST_YEAR = 1900, 2200


@dataclass(frozen=True)
class Choices:
    """Each is left empty for the file to settle."""

    date_order: str = ""
    #: The unit of lengths that name none.
    length_unit: str = ""
    #: The year of the first row, where dates have none.
    year: int | None = None
    #: A role for any column, by its header or as "column 3".
    columns: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        given = [(self.date_order, ORDERS), (self.length_unit, UNITS)]
        for value, allowed in given + [(role, ROLES) for role in self.columns.values()]:
            if value and value not in allowed:
                raise BadInput(f"{value[:40]!r} is not one of {', '.join(allowed)}")
        if self.year is not None and not FIRST_YEAR <= self.year <= LAST_YEAR:
            raise BadInput("give the year in full, such as 2024")


@dataclass(frozen=True)
class Remark:
    """Something about one row of the file."""

    sheet: str
    line: int
    reason: str

    @property
    def where(self) -> str:
        return f"{self.sheet}, line {self.line}" if self.sheet else f"line {self.line}"

    def __str__(self) -> str:
        return f"{self.where}: {self.reason}"


def listed_lines(numbers: Iterable[int]) -> str:
    lines = sorted({*numbers})
    more = f" and {len(lines) - 10:,} more" if len(lines) > 10 else ""
    return f"line{'s' * (len(lines) > 1)} {', '.join(map(str, lines[:10]))}{more}"


@dataclass(frozen=True)
class Question(Remark):
    """A cell that cannot be read until the field ``choice`` of ``Choices`` is given."""

    choice: str
    answers: tuple[str, ...] = ()


class Unclear(Exception):
    """Reading stopped at a question."""

    def __init__(self, choice: str, reason: str, answers: tuple[str, ...] = ()) -> None:
        super().__init__(reason)
        self.choice, self.answers = choice, answers
