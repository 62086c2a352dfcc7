"""Phone numbers as people write them, the form that Twilio takes, and what their country allows."""

import re
from functools import cache
from importlib import resources

import phonenumbers
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _

#: The countries from which a reply to a text never reaches Twilio, by ISO code. Each has "Two-way
#: SMS supported: No" at twilio.com/guidelines/CODE/sms (India has it for short codes only). Not
#: every country's page was checked, and one that is not listed is presumed to have two-way SMS.
_ONE_WAY_BY_GUIDELINES = (
    "BF CD CG CM DZ EG ET GH GM GN GQ KE LS MA MZ NA NE NG RW SD TN TZ UG ZW "  # Africa
    "CR CU EC GT GY HN NI PE SV TT UY VE VI "  # the Americas
    "AE AF AM BD BT CN ID IN IQ IR JO KR KW KZ LK NP OM PK SA TH TR TW UZ VN YE "  # Asia
    "BA BG BY MK RO UA "  # Europe
    "AS VU"  # Oceania
)
#: The rest of Africa, but for South Africa. This is inferred: every African page that was checked
#: says no, and asking for a reply that is lost does more harm than not asking for one.
_ONE_WAY_BY_INFERENCE = (
    "AO BI BJ BW CF CI CV DJ ER GA GW KM LR LY MG ML MR MU MW SC SL SN SO SS ST SZ TD TG ZM"
)
_ONE_WAY = frozenset(f"{_ONE_WAY_BY_GUIDELINES} {_ONE_WAY_BY_INFERENCE}".split())


def normalise(written: str) -> str:
    """The number in E.164. Raises `ValidationError`, with the reason, if it cannot be a contact."""
    compact = re.sub(r"[^\w+]", "", written)
    international = re.sub(r"^00(?=[1-9])", "+", compact)
    if _is_emergency(international):
        raise ValidationError(
            _(
                "An emergency number cannot be a contact: a call from Twilio would not reach the "
                "right dispatcher or say where the patient is. The alert tells the responder when "
                "to call an ambulance."
            )
        )
    if not re.fullmatch(r"\+\d+", international):
        raise ValidationError(_("Write the number with its country code, such as +12025550143."))
    try:
        number = phonenumbers.parse(international)
    except phonenumbers.NumberParseException:
        raise ValidationError(_("No country has a number like this one.")) from None
    if not phonenumbers.is_possible_number(number):
        raise ValidationError(_("This number has too few or too many digits for its country."))
    return phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)


def is_written_as(phone: str, digits: str) -> bool:
    """Whether digits with no + are this number, as its own country or another would write it."""
    try:
        number = phonenumbers.parse(digits, country_of(phone) or None)
    except phonenumbers.NumberParseException:
        return phone == f"+{digits}"
    national = phonenumbers.format_number(number, phonenumbers.PhoneNumberFormat.E164)
    return phone in (national, f"+{digits}")


def can_text_back(phone: str) -> bool:
    """Whether a reply to one of Twilio's texts can come back from this number's country."""
    return country_of(phone) not in _ONE_WAY


def country_of(phone: str) -> str:
    """The ISO code of a number's country, or "" if it is no phone number."""
    try:
        number = phonenumbers.parse(phone)
    except phonenumbers.NumberParseException:
        return ""
    # Where countries share a dialling code, a number that fits none is taken as the main one's.
    main = phonenumbers.region_code_for_country_code(number.country_code or 0)
    return phonenumbers.region_code_for_number(number) or main


def country_name(phone: str) -> str:
    """The English name of a number's country, or "" if it has none."""
    return country_names().get(country_of(phone), "")


def is_landline(phone: str) -> bool:
    """Whether a number is certainly no mobile's. In North America that cannot be told."""
    if not country_of(phone):
        return False
    kind = phonenumbers.number_type(phonenumbers.parse(phone))
    return kind == phonenumbers.PhoneNumberType.FIXED_LINE


@cache
def country_names() -> dict[str, str]:
    """The English name of each country, by its ISO code."""
    # The time zone database has them in 5 kB, where `phonenumbers` would load all its geodata.
    table = (resources.files("tzdata.zoneinfo") / "iso3166.tab").read_text(encoding="utf-8")
    rows = (line.split("\t") for line in table.splitlines() if not line.startswith("#"))
    return {row[0]: row[1] for row in rows}


def _is_emergency(number: str) -> bool:
    """Whether this is any country's emergency number, with or without that country's code."""
    digits = number.removeprefix("+")
    if len(digits) > 7:
        return False
    for code, regions in phonenumbers.COUNTRY_CODE_TO_REGION_CODE.items():
        dialled = {digits, digits.removeprefix(str(code))}
        if any(phonenumbers.is_emergency_number(each, regions[0]) for each in dialled):
            return True
    return False
