"""What a spreadsheet's headings, roles and sheet names mean."""

import re
from collections.abc import Collection

from detection.diaries.words import plain

RESIDENT, CARER, MANAGER = "resident", "carer", "manager"
NAMES = frozenset(["name", "first_name", "last_name"])
OF_RESIDENTS = frozenset(["room", "date_of_birth", "rescue_plan", "relative", "relative_phone"])
OF_STAFF = frozenset(["phone", "email", "ntfy_topic", "language", "shifts"])

_RESIDENTS = r"(?:resident|patient|client|service ?user)s?"
_STAFF = r"(?:staff(?: ?members?)?|carers?|employees?)"
_WHOSE = rf"(?:(?:{_RESIDENTS}|{_STAFF}|person)(?: s)? ?)?"
_NUMBER = r"(?: ?(?:number|no|nr|num))?"
_PHONE = rf"(?:(?:mobile|cell)(?: ?phone)?|(?:tele)?phone|tel|mob){_NUMBER}"
_RELATIVE = (
    r"(?:relatives?|next ?of ?kin|nok|family(?: ?(?:contact|member))?|emergency ?contact)(?: s)?"
)
_HEADINGS = {
    "role": rf"{_WHOSE}(?:role|job(?: ?title)?|position)|role (?:or )?type|type (?:or )?role",
    "type": r"type|category|kind",
    "name": rf"{_WHOSE}(?:full ?)?names?|{_RESIDENTS}|{_STAFF}|name of {_WHOSE}",
    "first_name": rf"{_WHOSE}(?:first|given|fore|christian) ?names?|first",
    "last_name": rf"{_WHOSE}(?:last|family|sur) ?name|last",
    "room": rf"(?:bed ?)?room{_NUMBER}|room name|rm|flat|apartment",
    "bed": rf"bed{_NUMBER}",
    "date_of_birth": r"date ?of ?birth|birth ?(?:date|day)|d ?o ?b|born",
    "rescue_plan": r"(?:seizure )?(?:rescue|emergency|seizure)(?: ?(?:action|medication))? ?plan",
    "relative": rf"{_RELATIVE}(?<!family)(?: ?name)?|name of {_RELATIVE}",
    "relative_phone": rf"{_RELATIVE} ?(?:(?:contact )?{_PHONE}|(?:contact )?(?:number|no))",
    "phone": rf"(?:(?:{_STAFF}|work|contact) ?)?{_PHONE}|contact (?:number|no)",
    "email": rf"(?:(?:{_STAFF}|work) ?)?e ?mail(?: ?address)?",
    "ntfy_topic": r"(?:(?:push|ntfy) ?)+(?:topic)?|topic",
    "language": r"(?:preferred )?language",
    "shifts": r"(?:weekly |usual )?(?:shifts?(?: ?(?:pattern|times))?|rota|roster)|working hours",
}
_ROLES = {
    RESIDENT: _RESIDENTS,
    MANAGER: r"(?:(?:care|home|house|ward|unit|registered|deputy|general|service) )*managers?",
    CARER: r"(?:(?:senior|night|day|agency|bank|registered|staff|charge|head) )*"
    rf"(?:{_STAFF}|nurses?|care ?givers?|care staff|hca|cna|rn"
    r"|(?:health ?care|care|support|nursing) (?:assistant|worker|aide))",
}
_OTHER_PEOPLE = re.compile(
    r"\b(?:former|past|old|ex|left|leavers|archived?|discharged|deceased|waiting|relatives?"
    r"|family|families|kin|visitors?|doctors?|gps?)\b"
)
#: A title is a phrase, and may hold the house's name, so fewer words tell that it is of others.
_TITLE_OF_OTHERS = re.compile(
    rf".*\b(?:former|past|previous|ex|leavers|archived?|discharged|deceased)\b.*"
    rf"|(?:{_RESIDENTS}(?: s)? )?(?:families|relatives|next of kin|visitors|doctors|gps)"
)


def field_of(heading: str) -> str:
    """What a column holds, or "". A remark in brackets, such as "(optional)", does not count."""
    if len(heading) > 80:
        return ""
    # The brackets in "Phone (relative)" do say whose it is.
    whose = re.fullmatch(r"(.*)\((.*)\)", heading)
    if whose and re.fullmatch(_RELATIVE, plain(whose[2])):
        heading = f"relative {whose[1]}"
    words = plain(re.sub(r"\(.*\)|\[.*\]", "", heading))
    return next((name for name, form in _HEADINGS.items() if re.fullmatch(form, words)), "")


def role_of(cell: str) -> str:
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, plain(cell))), "")


def role_by_title(title: str) -> str:
    """The role of everyone on a sheet with this name, or "" if it names both sorts or neither."""
    residents, staff = (re.search(rf"\b{each}\b", plain(title)) for each in (_RESIDENTS, _STAFF))
    return "" if bool(residents) == bool(staff) else RESIDENT if residents else CARER


def role_by_fields(fields: Collection[str]) -> str:
    """The role of everyone in a table with these columns, or "" if that is not plain."""
    residents, staff = OF_RESIDENTS & {*fields}, (OF_STAFF - {"language"}) & {*fields}
    return "" if bool(residents) == bool(staff) else RESIDENT if residents else CARER


def is_of_other_people(sheet: str) -> bool:
    """Whether a sheet's name, such as "Former staff", says that its people are not to be added."""
    return bool(_OTHER_PEOPLE.search(plain(sheet)))


def is_title_of_others(title: str) -> bool:
    return bool(_TITLE_OF_OTHERS.fullmatch(plain(title)))
