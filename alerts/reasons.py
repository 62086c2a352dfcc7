"""Why an alert was raised, in the active language, although it was stored in English.

Stored words are matched against the phrases that Ictal makes them from. So rows from any release
are translated, and whatever matches no phrase, such as a device's own text, is left as it is.
"""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from django.utils import formats, translation
from django.utils.translation import gettext, gettext_noop

from alerts import labels, languages
from biosignals.reasons import PHRASES
from patients import protection
from patients.models import Fault, Patient
from patients.models.protection import CURES

#: The usual details of faults. Any other is told by the name of its kind.
DETAILS = (
    gettext_noop("%(device)s reports a fault: no reason given."),
    gettext_noop("%(device)s reports a fault: %(text)s."),
    gettext_noop("%(device)s has stopped sending data."),
    gettext_noop("%(device)s is connected, but sends no current samples."),
    gettext_noop("%(device)s seems not to be worn: it shows no movement and no pulse."),
    gettext_noop("%(device)s has %(value).0f%% of its battery."),
    gettext_noop("%(device)s was revoked."),
    gettext_noop("Detection is falling behind, so an alert would come late."),
    gettext_noop("An alert is stuck in the server, so no contact is being called."),
    gettext_noop("Check on them now, and have whoever runs the server read its log."),
    gettext_noop("Nobody is on duty, so alerts go to everyone."),
    gettext_noop("Nobody is on duty from %(time)s, so alerts then go to everyone."),
    gettext_noop("There is another gap from %(time)s."),
    gettext_noop("Ictal is being stopped, so nobody is watching."),
    gettext_noop("Ictal was not running, or could not reach its database."),
    gettext_noop("No data is arriving from a device, or it has yet to be checked."),
    gettext_noop("Paused until %(time)s."),
    gettext_noop("Paused until %(time)s (%(text)s)."),
    gettext_noop("Seizure alerts and fault notices are silenced."),
    gettext_noop("The help button still works."),
    gettext_noop("Fault notices are silenced."),
    gettext_noop("Seizures and the help button still alert."),
)
_PLACEHOLDER = re.compile(r"%\((\w+)\)(s|\.\df)|%%")
_PATTERNS = {"time": r"\d\d:\d\d", "device": r"(?:(?!\. ).)+?"}
_NUMBER = r"-?\d+(?:\.\d+)?"


def of_episode(reason: str) -> str:
    """A detector's or a device's reason. It is translated whole, or not at all."""
    holders = [phrase for phrase in PHRASES if "%(reason)s" in phrase]
    return _translate(reason, holders) or _translate_each(reason, ", ", PHRASES) or reason


def of_fault(detail: str, fault: Fault) -> str:
    """A fault's detail, or if that cannot be translated, what kind of fault it is."""
    if known := _translate_details(detail):
        return known
    if _is_left_in_english():
        return detail
    if fault.cure:
        return labels.translated(str(fault)) + translation.pgettext("end of a sentence", ".")
    # This fault has no cure of its own, since its detail says what to do.
    advice = CURES[Fault.Kind.NO_CONTACT]
    return f"{gettext('A contact may not get an alert, or be able to answer it.')} {advice}"


def at_bedtime(reason: str, patient: Patient) -> str:
    """Why a patient is not protected, followed by what to do about it."""
    if known := _translate_details(reason):
        return known
    if _is_left_in_english():
        return reason
    present = [fault for fault in protection.status_of(patient).faults if not fault.clear_since]
    if not present:
        return gettext("See Ictal's Now page.")
    worst = max(present, key=lambda fault: fault.severity == Fault.Severity.UNPROTECTED)
    return f"{of_fault(worst.detail, worst)} {worst.cure}".strip()


def _is_left_in_english() -> bool:
    """Whether the kinds of fault have no translation, so that the detail says more."""
    name = Fault.Kind.NO_DATA.label
    return languages.is_english() or labels.translated(name) == name


def _translate_details(text: str) -> str:
    with translation.override(None):
        sentences = [*DETAILS, *map(str, CURES.values())]
    return _translate_each(text, r"(?<=\.) ", sentences) or _translate(text, sentences)


def _translate_each(text: str, separator: str, phrases: Sequence[str]) -> str:
    """The translation of a text whose every part is one of these phrases, or else ""."""
    parts = [_translate(part, phrases) for part in re.split(separator, text)]
    return (", " if separator == ", " else " ").join(parts) if all(parts) else ""


def _translate(text: str, phrases: Iterable[str]) -> str:
    """The translation of a text that is one of these phrases, or else ""."""
    for phrase in phrases:
        if found := _pattern(phrase).fullmatch(text):
            return _fill(gettext(phrase), found.groupdict())
    return ""


def _fill(phrase: str, values: dict[str, str]) -> str:
    def value(placeholder: re.Match[str]) -> str:
        name, kind = placeholder.groups()
        # A slip in an operator's translation must not stop an alert.
        found = values.get(name, "") if name else "%"
        if name == "reason":
            return of_episode(found)
        return found if kind == "s" else found.replace(".", formats.get_format("DECIMAL_SEPARATOR"))

    return _PLACEHOLDER.sub(value, phrase)


@cache
def _pattern(phrase: str) -> re.Pattern[str]:
    """What a phrase looks like once it has been filled in."""
    pattern, end = "", 0
    for placeholder in _PLACEHOLDER.finditer(phrase):
        name, kind = placeholder.groups()
        value = _PATTERNS.get(name, ".+") if kind == "s" else _NUMBER
        pattern += re.escape(phrase[end : placeholder.start()])
        pattern += f"(?P<{name}>{value})" if name else "%"
        end = placeholder.end()
    return re.compile(pattern + re.escape(phrase[end:]))
