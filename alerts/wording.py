"""Names and times as messages give them."""

import re
from datetime import datetime

from django.utils import dateformat
from django.utils.translation import pgettext

from patients.models import Patient

#: The most characters of a name, and of one in a message that is short of room.
NAME, SHORT_NAME = 60, 24


def clock(patient: Patient, at: datetime, now: datetime) -> str:
    local = patient.local(at)
    today = local.date() == patient.local(now).date()
    # Translators: a time and a day, in the letters of Django's `date` filter.
    return dateformat.format(local, "H:i" if today else pgettext("date format", "H:i, j M"))


def tidy(text: str, length: int) -> str:
    """Cut to length, and free of the characters that XML and mail headers cannot hold."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]+", " ", text).strip()
    return text if len(text) <= length else text[: length - 3].rstrip() + "..."
