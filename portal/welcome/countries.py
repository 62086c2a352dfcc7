"""Where a family lives, and which ways of reaching people suit it there."""

from dataclasses import dataclass
from functools import cache
from importlib import resources

import phonenumbers

from alerts import phone_numbers
from patients.models import Patient

#: The ways to offer in each kind of country, with the best first.
_WAYS = {
    "north_america": ("siren", "push", "modem", "twilio"),
    "one_way": ("siren", "modem", "push", "twilio"),
    "elsewhere": ("siren", "twilio", "modem", "push"),
}


@dataclass(frozen=True)
class Advice:
    #: The country's name, or "" if it is not known.
    country: str
    kind: str

    @property
    def ways(self) -> tuple[str, ...]:
        return _WAYS[self.kind]


def advice_for(patient: Patient) -> Advice:
    """Judge by the first contact's phone, or else by the patient's time zone."""
    phones = patient.contacts.exclude(phone="").values_list("phone", flat=True)
    phone = phones.first() or _example_phone(_countries_by_zone().get(patient.time_zone, ""))
    if phone.startswith("+1"):
        kind = "north_america"
    else:
        kind = "elsewhere" if phone_numbers.can_text_back(phone) else "one_way"
    return Advice(phone_numbers.country_name(phone), kind)


def _example_phone(country: str) -> str:
    number = phonenumbers.example_number(country)
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164) if number else ""


@cache
def _countries_by_zone() -> dict[str, str]:
    def rows(name: str) -> list[list[str]]:
        text = (resources.files("tzdata.zoneinfo") / name).read_text(encoding="utf-8")
        return [line.split() for line in text.splitlines() if line and not line.startswith("#")]

    countries = {row[2]: row[0] for row in rows("zone.tab")}
    # Browsers still give some zones their former names, such as Asia/Calcutta.
    former = {row[2]: countries.get(row[1], "") for row in rows("tzdata.zi") if row[0] == "L"}
    return former | countries
