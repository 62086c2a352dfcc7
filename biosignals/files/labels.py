"""What a column's header, a channel's label or an annotation means."""

import re
import unicodedata
from dataclasses import dataclass

from biosignals.files.options import Options
from biosignals.units import MOTION_LABEL, PLACE_LABEL, SIGNALS

_BRACKETED = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_TRAILING_UNIT = re.compile(
    r"[\s_/,.-]+(?:in[\s_])?(m[/_]?s[/_^-]{0,2}[2s]|mps2|m?g|[uμnm]?[sv]|sec|secs|seconds"
    r"|millis|milliseconds|nanos|minutes|bpm|%|pct|percent|(?:deg|°)?\s?[cf])$",
    re.IGNORECASE,
)
_UNIT_SPELLINGS = {
    r"m[/_ ·*.]?s(ec)?[/_^*−-]{0,2}[2s]|mps2": "m/s2",
    r"g'?s|g.?force": "g",
    r"milli.?g": "mg",
    r"micro.?siemens|[uμ]mho": "uS",
    r"micro.?volts?": "uV",
    r"milli.?volts?": "mV",
    r"volts?": "V",
    r"beats.*min.*|b/min": "bpm",
    r"pct": "%",
    r"(deg(rees?)?|°|o)?[ ._]*c(elsius)?": "degC",
    r"(deg(rees?)?|°|o)?[ ._]*f(ahrenheit)?": "degF",
}
_SITE = r"(?:(?:fp|af|ft|fc|tp|cp|po|[fctpo])(?:z|10|[1-9])|iz|nz)"
_ELECTRODES = re.compile(
    rf"(?:raw|exg)?{_SITE}(?:{_SITE}|[am][12]|ref|le|avg?|ar|raw|eeg)?"
    # A bare "EXG1" is BioSemi's name for a spare electrode, which is seldom on the scalp.
    r"|exg(?:channel|ch)\d*|raweeg(?:channel|ch)?\d*"
)
#: Headsets put these among their EEG and pulse channels, under names that begin alike.
_NOT_SIGNALS = re.compile(
    r"eeg(?:counter|interpolated|rawcq|battery.*|marker.*|quality|timestamp)|ppg(?:ambient|quality)"
)
_DEVICE = r"(?:watch|wrist|phone|headphone)?"
# A derived signal such as eda_rise goes before eda, whose pattern would match its label too.
_SIGNAL_ORDER = sorted(SIGNALS, key=lambda name: "_" not in name)
# These are tried in order on a label's letters and digits. When several columns match one role,
# the lowest rank wins.
_PATTERNS = [
    (re.compile(pattern), role, rank)
    for pattern, role, rank in [
        (rf"(?:gf(?:orce)?|{_DEVICE}total{MOTION_LABEL})([xyz])", "acc_", 0),
        (
            rf"{PLACE_LABEL}{MOTION_LABEL}(?:withg|includinggravity|axis)?([xyz])(?:axis)?",
            "acc_",
            1,
        ),
        (rf"([xyz])(?:axis)?{MOTION_LABEL}", "acc_", 1),
        (rf"{_DEVICE}(?:a|axis)?([xyz])(?:axis|value)?", "acc_", 2),
        (r"accelchannel([012])", "acc_", 2),
        (
            rf"{_DEVICE}(?:motion)?(?:lin(?:ear)?|user){MOTION_LABEL}(?:sensor)?([xyz])",
            "linear_",
            0,
        ),
        (rf"{_DEVICE}(?:motion)?grav(?:ity)?(?:sensor)?([xyz])", "gravity_", 0),
        *(
            (pattern, name, rank)
            for name in _SIGNAL_ORDER
            for rank, pattern in enumerate(SIGNALS[name].file_labels)
        ),
        (
            r"t|time(?:stamps?)?(?:utc|local|unix|iso)?|datetime|zeit|uhrzeit|temps|tiempo",
            "time",
            0,
        ),
        (r"(?:unix|epoch?|utc|iso|logging|local|phone)(?:time(?:stamp)?)?|ts", "time", 1),
        (r"(?:time|seconds)?elapsed(?:time)?|timesince.*|rel(?:ative)?time|tempo|tijd", "time", 2),
        (r"s|secs?|seconds|ms|millis(?:econds)?|nanos|zeitstempel|heure|hora", "time", 2),
        (r"date|datum|fecha|day", "date", 0),
        (r".*time(?:stamp)?(?:since.*)?|.*(?:recorded|created|measured)at", "time", 3),
        (r"(?:is)?seizures?|ictal|labels?|annotations?|activity|class", "label", 0),
    ]
]
_SEIZURE = re.compile(
    r"seizure|\b(sz|g?tcs|gtc|fbtcs|ictal|crisis?|crise|anfall)\b|tonic.clonic|convuls"
)
_DENIED = re.compile(
    r"\b(no|non|not|pre|post|inter|false)[\W_]*(an? )?(seizure|sz|ictal)|seizure.free"
)
_ENDING = re.compile(r"\b(end|ends|ended|offset|stop|stops|stopped|off|over)\b")


@dataclass(frozen=True)
class Meaning:
    """A label's role ("" when unknown), the unit that it names, and its rank: lowest wins."""

    role: str
    unit: str = ""
    rank: int = 0


def meaning_of(label: str, options: Options) -> Meaning:
    name, unit = _split_unit(unicodedata.normalize("NFKC", label[:200]).strip())
    letters = _letters(name)
    for chosen, role in options.channels.items():
        if chosen.casefold() in (label.casefold(), name.casefold()):
            return Meaning(role, unit, -1)
    if _ELECTRODES.fullmatch(letters):
        return Meaning("eeg", unit)
    if _NOT_SIGNALS.fullmatch(letters):
        return Meaning("", unit)
    for pattern, role, rank in _PATTERNS:
        if found := pattern.fullmatch(letters):
            role += "".join(found.groups()).translate(str.maketrans("012", "xyz"))
            if re.fullmatch("gf.*|tgf", letters):
                unit = unit or "g"
            return Meaning(role, unit, rank)
    return Meaning("", unit)


def plain_unit(unit: str) -> str:
    """One spelling for a unit that people write in many ways."""
    unit = unicodedata.normalize("NFKC", unit.replace("Â", "")).strip()
    for pattern, plain in _UNIT_SPELLINGS.items():
        if re.fullmatch(pattern, unit, re.IGNORECASE):
            return plain
    return unit


def names_seizure(text: str) -> bool:
    words = text.lower().replace("_", " ")
    return bool(_SEIZURE.search(words)) and not _DENIED.search(words)


def names_ending(text: str) -> bool:
    return bool(_ENDING.search(text.lower().replace("_", " ")))


def _split_unit(label: str) -> tuple[str, str]:
    if (found := _BRACKETED.search(label)) and found[1].lower() not in ("x", "y", "z"):
        name, unit = _BRACKETED.sub("", label).strip(), found[1].strip()
        twice = _TRAILING_UNIT.search(name)
        return name[: twice.start()] if twice and twice[1].lower() == unit.lower() else name, unit
    if found := _TRAILING_UNIT.search(label):
        return label[: found.start()], found[1]
    return label, ""


def _letters(name: str) -> str:
    return re.sub("[^a-z0-9]", "", unicodedata.normalize("NFKD", name).lower())
