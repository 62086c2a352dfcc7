"""Reading one row as a resident or a member of staff, and naming all that is wrong with it."""

import re
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import Model

from alerts import languages
from alerts.models import Person
from biosignals import BadInput
from detection.diaries import words
from patients.models import Patient
from portal.groups.enrolment import births, example, hours, phones
from portal.groups.enrolment.entries import Member, Resident

_SPREADSHEET_ERROR = re.compile(r"#(?:REF!|NAME\?|VALUE!|DIV/0!|ERROR!|NUM!|##+)")


@dataclass
class Row:
    sheet: str
    number: int
    #: The text and the heading of each column that is used, by its field.
    cells: Mapping[str, str]
    headings: Mapping[str, str]
    country: str
    faults: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        first, last, whole = map(self.text, ("first_name", "last_name", "name"))
        if whole and all(f" {part} " in f" {whole} " for part in (first, last) if part):
            return whole
        # Beside a Surname column, Name holds the first name, and the other way round.
        return f"{first or whole} {last or whole}".strip()

    def text(self, name: str) -> str:
        return unicodedata.normalize("NFC", " ".join(self.cells.get(name, "").split()))

    def given(self, name: str) -> str:
        """A cell's text, unless it says only that there is nothing to give."""
        text = self.text(name)
        return "" if words.is_blank(text) or words.folded(text) in ("none", "nil", "tbc") else text

    def resident(self, born: births.Column) -> Resident:
        phone = self._read("relative_phone", self._phone, "")
        # "Nan" is somebody if she has a phone.
        relative = self.text("relative") if phone else self.given("relative")
        if bool(relative) != bool(self.given("relative_phone")):
            self.faults.append("A relative needs both a name and a phone. Give both, or neither.")
        plan = self.cells.get("rescue_plan", "")
        details: dict[str, Any] = {
            "name": self.name,
            "room": self._read("room", _room, ""),
            "date_of_birth": self._read("date_of_birth", born.read, None),
            "rescue_plan": "" if words.is_blank(plan) else plan,
        }
        self._check(Patient, details)
        self._check(Person, {"name": relative}, "relative")
        return Resident(self.sheet, self.number, **details, relative=relative, relative_phone=phone)

    def member(self, role: str) -> Member:
        details = {
            "name": self.name,
            "phone": self._read("phone", self._phone, ""),
            "email": self.given("email").removeprefix("mailto:"),
            "ntfy_topic": self.given("ntfy_topic"),
            "language": self._read("language", _language, ""),
        }
        if not any(map(self.given, ("phone", "email", "ntfy_topic"))):
            self.faults.append("Staff cannot be alerted without a phone, e-mail or push topic.")
        self._check(Person, details)
        week: list[hours.Hours] = self._read(
            "shifts", lambda _: hours.read(self.cells["shifts"]), []
        )
        return Member(self.sheet, self.number, role=role, week=week, **details)

    def refuse(self, name: str, reason: str) -> None:
        text = self.text(name) or self.name
        shown = text if len(text) <= 50 else f"{text[:47]}..."
        self.faults.append(f'{self.headings.get(name, "Name")} "{shown}" {reason}.')

    def check_text(self) -> None:
        """Refuse what no column should hold."""
        if not self.name:
            self.faults.append("It has no name. Give one, or delete the row.")
        elif not re.search(r"[^\W\d_]", self.name) or self.name.lower() in ("n/a", "#n/a"):
            self.refuse("name", "is not a name")
        elif re.search(r"[\d:]|^#", self.name) and sum(map(bool, self.cells.values())) == 1:
            self.refuse("name", "looks like a note, and not a person. Delete the row")
        for name, cell in self.cells.items():
            if example.is_marked(cell):
                self.refuse(name, "is left over from the example. Replace it, or empty the cell")
            elif _SPREADSHEET_ERROR.fullmatch(cell):
                self.refuse(name, "is a spreadsheet's error. Type the value in its place")
            elif "\ufffd" in cell:
                self.refuse(name, "has a letter that was lost. Save the file as .xlsx or CSV UTF-8")

    def _read(self, name: str, reader: Callable[[str], Any], otherwise: Any) -> Any:
        try:
            return reader(text) if (text := self.given(name)) else otherwise
        except BadInput as error:
            self.refuse(name, str(error))
            return otherwise

    def _phone(self, cell: str) -> str:
        if (phone := phones.read(cell, self.country)) in example.PHONES:
            raise BadInput("is the example's made-up number. Replace it with the real one")
        return phone

    def _check(self, model: type[Model], values: Mapping[str, Any], column: str = "") -> None:
        """Apply the rules of the form that would otherwise be filled in."""
        for name, value in values.items():
            stored: Any = model._meta.get_field(name)
            try:
                if value:
                    stored.run_validators(value)
                    stored.formfield().run_validators(value)
            except ValidationError as error:
                self.refuse(column or name, f"cannot be used. {error.messages[0].rstrip('.')}")


def _room(cell: str) -> str:
    if re.fullmatch(r"\d{4}-\d\d-\d\d.*|\d\d?-[A-Z][a-z]{2}", cell):
        raise BadInput("was turned into a date by the spreadsheet. Type it again, such as Room 1-2")
    return re.sub(r"^(\d+)\.0$", r"\1", unicodedata.normalize("NFKC", cell))


def _language(cell: str) -> str:
    known = [(code, name) for code, name in languages.choices() if code]
    for code, name in known:
        spellings = {words.plain(each) for each in (code, name, *name.split(" ("))}
        if spellings & {words.plain(cell), words.plain(re.split(r"[-_(]", cell)[0])}:
            return code
    names = ", ".join(name.partition(" (")[0] for _, name in known)
    raise BadInput(f"is not one of {names}. Choose one of them, or empty the cell")
