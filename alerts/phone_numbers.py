"""Phone numbers as people write them, turned into the form that Twilio takes."""

import re

import phonenumbers
from django.core.exceptions import ValidationError
from django.utils.translation import gettext as _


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
