"""What is read from a spreadsheet: its people, and what is said of its rows."""

from dataclasses import dataclass, field
from datetime import date

from alerts import languages
from patients.models import Patient
from portal.groups.enrolment import hours


@dataclass(frozen=True)
class Choices:
    """What a person can say of a file that leaves it unclear."""

    #: The ISO code of the country of phone numbers that have no code.
    country: str = ""
    date_order: str = ""


@dataclass(frozen=True)
class Placed:
    sheet: str
    #: 0 stands for a whole sheet.
    row: int

    @property
    def where(self) -> str:
        if not self.row:
            return f"Sheet {self.sheet}" if self.sheet else "The file"
        return f"Sheet {self.sheet}, row {self.row}" if self.sheet else f"Row {self.row}"


@dataclass(frozen=True)
class Remark(Placed):
    reason: str


@dataclass(frozen=True)
class Resident(Placed):
    name: str
    room: str
    date_of_birth: date | None
    rescue_plan: str
    relative: str
    relative_phone: str

    @property
    def room_label(self) -> str:
        return Patient(room=self.room).room_label


@dataclass(frozen=True)
class Member(Placed):
    """A member of staff."""

    name: str
    role: str
    phone: str
    email: str
    ntfy_topic: str
    language: str
    week: list[hours.Hours]

    @property
    def language_name(self) -> str:
        return dict(languages.choices())[self.language]

    @property
    def shifts(self) -> str:
        return hours.in_words(self.week)


@dataclass
class Listing:
    """Everything that a file says."""

    residents: list[Resident] = field(default_factory=list)
    staff: list[Member] = field(default_factory=list)
    bad: list[Remark] = field(default_factory=list)
    #: The rows, columns and sheets that are not used.
    ignored: list[Remark] = field(default_factory=list)
