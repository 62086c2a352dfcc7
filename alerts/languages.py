"""The languages in which a contact can be told, and where their translations are found."""

from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING

from django.conf import settings
from django.utils import translation

if TYPE_CHECKING:
    from alerts.models import Contact

#: These come with Ictal, as machine translations that no speaker has checked.
SHIPPED = ("es", "fr", "de", "hi")
#: `make translations` compiles them into this folder, so that running Ictal needs no gettext.
COMPILED = Path(__file__).parent / "translations" / "compiled"


def choices() -> list[tuple[str, str]]:
    """English, the languages that come with Ictal, and those that the operator has added."""
    found = (
        translation.to_language(catalogue.parents[1].name)
        for folder in settings.LOCALE_PATHS
        for catalogue in sorted(Path(folder).glob("*/LC_MESSAGES/django.mo"))
    )
    named = [(code, _name(code)) for code in dict.fromkeys(["en", *SHIPPED, *found])]
    return [("", f"The server's language: {_name(settings.LANGUAGE_CODE)}"), *named]


def of(contact: "Contact | None") -> str:
    """The code of the language in force for a contact. A webhook gets the server's."""
    return (contact.language if contact else "") or settings.LANGUAGE_CODE


def speaking_to(contact: "Contact | None") -> AbstractContextManager[None]:
    """Within this block, whatever is translated comes in the contact's language."""
    return translation.override(of(contact))


def is_machine_translated() -> bool:
    return _active() in SHIPPED


def is_english() -> bool:
    return _active() == "en"


def _active() -> str:
    """The active language, without its region."""
    return (translation.get_language() or "en").partition("-")[0]


def _name(code: str) -> str:
    try:
        known = translation.get_language_info(code)
    except KeyError:
        return code
    name, own = known["name"], known["name_local"]
    return name if name == own else f"{name} ({own})"
