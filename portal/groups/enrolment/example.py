"""The file that a manager starts from. Its people are made up, and are never enrolled."""

import csv
import io

MARK = "EXAMPLE"
#: These lie in the range that North America keeps for fiction. The spaces keep them as text.
_RELATIVE, _CARER, _MANAGER = "+1 808 555 0191", "+1 808 555 0192", "+1 808 555 0193"
PHONES = frozenset(phone.replace(" ", "") for phone in (_RELATIVE, _CARER, _MANAGER))

_HEADER = [
    *("Role", "Name", "Room", "Date of birth", "Rescue plan", "Relative's name"),
    *("Relative's phone", "Phone", "E-mail", "Language", "Shifts"),
]
_ROWS = [
    {
        "Role": "Resident",
        "Name": f"{MARK} Ada Brown",
        "Room": "1",
        "Date of birth": "12 March 1950",
        "Rescue plan": f"{MARK} Copy here what their own care plan says.",
        "Relative's name": f"{MARK} Tom Brown",
        "Relative's phone": _RELATIVE,
    },
    {"Role": "Resident", "Name": f"{MARK} Kofi Mensah", "Room": "2"},
    {
        "Role": "Carer",
        "Name": f"{MARK} Ana Silva",
        "Phone": _CARER,
        "Language": "English",
        "Shifts": "Mon-Fri 22:00-07:00; Sat 08:00-20:00",
    },
    {
        "Role": "Manager",
        "Name": f"{MARK} Jo Patel",
        "Phone": _MANAGER,
        "E-mail": "example@example.org",
        "Shifts": "Mon-Fri 07:00-22:00",
    },
]


def is_marked(cell: str) -> bool:
    words = cell.casefold().split()
    return words[:1] == [MARK.casefold()] or words == ["example@example.org"]


def as_csv() -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, _HEADER)
    writer.writeheader()
    writer.writerows(_ROWS)
    # Excel saves a file as UTF-8 again only if it began with the byte-order mark.
    return text.getvalue().encode("utf-8-sig")
