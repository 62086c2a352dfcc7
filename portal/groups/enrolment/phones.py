"""Phone numbers as spreadsheets leave them. One that could be two numbers is never guessed."""

import re
import unicodedata
from contextlib import suppress

import phonenumbers
from django.core.exceptions import ValidationError
from phonenumbers import NumberParseException, PhoneNumber, PhoneNumberFormat, ValidationResult

from alerts import phone_numbers
from biosignals import BadInput

_RETYPE = "Type it again with its country code and with spaces, such as +1 202 555 0143"
_SHORTENED = f"was shortened by the spreadsheet, and its last digits are lost. {_RETYPE}"


def countries() -> list[tuple[str, str]]:
    """The choices for numbers that have no country code."""
    names = phone_numbers.country_names()
    known = sorted(phonenumbers.SUPPORTED_REGIONS & names.keys(), key=names.__getitem__)
    return [(c, f"{names[c]} (+{phonenumbers.country_code_for_region(c)})") for c in known]


def read(cell: str, country: str) -> str:
    """The number in E.164. ``country`` is the ISO code for one that has no code, or is empty."""
    text = _without_number_format(unicodedata.normalize("NFKC", cell).strip("'’=\" "))
    if not re.fullmatch(r"\(?\+?[-‐-―0-9\s().,/'’]{1,40}", text) or not re.search(r"\d", text):
        raise BadInput("is not one phone number. Keep only the number, with no words or extension")
    digits = re.sub(r"\D", "", text)
    if "+" in text or (digits.startswith("00") and not country):
        return _checked(f"+{digits}" if "+" in text else digits)
    if len(digits) < 6:
        raise BadInput(f"has too few digits. {_RETYPE}")
    if not country:
        raise BadInput(
            "has no country code. Choose the country of such numbers, or type it with + and spaces"
        )
    if digits.startswith("00") and not _parsed(digits, country):
        return _checked(digits)
    return _checked(_in_country(text, digits, country))


def _without_number_format(text: str) -> str:
    """Undo what a spreadsheet does to a phone that it takes for a number, if nothing was lost."""
    if found := re.fullmatch(r"\+?(\d)(?:[.,](\d+))?e\+?(\d\d?)", text, re.IGNORECASE):
        if len(found[2] or "") != int(found[3]):
            raise BadInput(_SHORTENED)
        text = found[1] + (found[2] or "")
    if re.fullmatch(r"[-−][\d.,]+", text):
        raise BadInput(f"was worked out as a sum by the spreadsheet. {_RETYPE}")
    text = re.sub(r"^(\+?\d{7,}|\d{1,3}(?:[, ]\d{3}){2,}(?=\.))[.,]00?$", r"\1", text)
    # 1.20256E+10 becomes 12025600000 when the file is opened and saved again.
    if re.fullmatch(r"[1-9]\d{5,}0000", re.sub("[.,]", "", text)):
        raise BadInput(f"looks rounded by the spreadsheet. {_RETYPE}")
    return text


def _in_country(text: str, digits: str, country: str) -> str:
    """A number with no +, which is of ``country`` unless it is another's that has lost its +."""
    local, abroad = _parsed(digits, country), _parsed(f"+{digits}", None)
    if abroad and not (
        phonenumbers.is_valid_number(abroad)
        and re.match(rf"{abroad.country_code}\b|\d+$|\d{{1,3}}([.,]\d{{3}})+$", text)
    ):
        abroad = None
    # A leading 0 shows that nothing was lost, so a range too new to be listed is let through.
    if local and not (phonenumbers.is_valid_number(local) or digits.startswith("0")):
        local = None
    if local and abroad and _spelled(local) != _spelled(abroad):
        raise BadInput(f"could be {_spelled(local)} or {_spelled(abroad)}. Type the one that it is")
    if local:
        return _spelled(local)
    fix = f"If it is {_spelled(abroad)}, type it so" if abroad else _RETYPE
    raise BadInput(f"is not a number in {phone_numbers.country_names()[country]}. {fix}")


def _parsed(text: str, country: str | None) -> PhoneNumber | None:
    """The number, if it has as many digits as a whole one does."""
    with suppress(NumberParseException):
        number = phonenumbers.parse(text, country)
        if phonenumbers.is_possible_number_with_reason(number) == ValidationResult.IS_POSSIBLE:
            return number
    return None


def _spelled(number: PhoneNumber) -> str:
    return phonenumbers.format_number(number, PhoneNumberFormat.INTERNATIONAL).replace("-", " ")


def _checked(text: str) -> str:
    try:
        phone = phone_numbers.normalise(text)
    except ValidationError as error:
        raise BadInput(f"cannot be used. {error.messages[0].rstrip('.')}") from None
    if not _parsed(phone, None):
        raise BadInput("has too few digits. Check that it has its area code")
    return phone
