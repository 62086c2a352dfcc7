"""What a diary's words mean, in English, Spanish, French and German."""

import re
import unicodedata
from functools import lru_cache

from biosignals.files.cells import MISSING
from biosignals.seizure_types import SEIZURE_TYPES, UNCLASSIFIED

SEIZURE = r"seizures?|sz|fits?|episodes?|events?|attacks?|crisis|crises?|ataques?|anfall\w*"
_YES = re.compile(r"y|yes|true|x|1|1\.0|on|si|oui|ja|j|wahr|vrai|verdadero|given|[✓✔☑✅]\W?")
_NO = re.compile(
    r"n|no|none|nil|nothing|false|0|0\.0|off|non|nein|falsch|faux|falso|keine?r?|aucune?|ningun[oa]?"
    r"|not given|not needed|not visited"
)
_FREE = re.compile(
    rf"(?:no|zero|0|sin|pas de|aucune|sans|keine?|ninguna) (?:{SEIZURE})(?: today| hoy)?"
    rf"|(?:{SEIZURE}) ?fre[ei](?: day)?|free(?: of seizures)?|clear(?: day)?|libre de crisis"
)
_MISSED = re.compile(
    r"(?:missed|forgot\w*|skipped)(?: \w+){0,2} (?:dose|med|pill|tablet)\w*"
    r"|(?:dose|med|pill|tablet)\w* (?:missed|forgotten)"
    r"|(?:\w+ ){0,2}(?:olvid|oubli|vergessen)\w*(?: \w+){0,2}"
)
_NOT_A_SEIZURE = re.compile(
    r"not a seizure|false alarm|fehlalarm|falsa alarma|fausse alerte"
    r"|(?:medications?|medicines?|meds?|dose)(?: taken| given| changed?| increased?| decreased?)?"
    r"|(?:\w+ ){0,2}(?:appointment|visit)|side effects?|notes?|mood|sleep|meal|weight|blood test"
    r"|eeg|mri|non ?epileptic(?: \w+)?|pnes|(?:functional|dissociative) \w+"
)
_DITTO = re.compile(r"""["”“〃^]|''|same(?: day| as above)?|ditto|idem|dito""")
_TOTAL = re.compile(
    r"(?:grand |sub|monthly |weekly )?(?:totale?s?|totaux|sum|summe|suma|somme|gesamt\w*|insgesamt"
    r"|average|mean|promedio|moyenne|durchschnitt)\b"
)
_NUMBERS = {
    word: number
    for number, words in enumerate(
        [
            *("one once un una uno une ein eine eins", "two twice dos deux zwei"),
            *("three tres trois drei", "four cuatro quatre vier", "five cinco cinq funf"),
            *("six seis sechs", "seven siete sieben", "eight ocho huit acht"),
            *("nine nueve neuf neun", "ten diez dix zehn", "eleven", "twelve"),
        ],
        1,
    )
    for word in words.split()
}
_BOTH = r"t[oh]ni\w* ?[ck]loni\w*"
_FOCAL = r"(?:fo[ck]al|par[tc]i[ae]l)\w*"
_GENERAL = r"generali\w* (?:onset )?"
#: What a cell says that a seizure was not, as in "absence, no convulsion".
_DENIED = re.compile(
    rf"\b(?:not|no|without|sin|sans|ohne|keine?) (?:an? )?(?:{_BOTH}|grand mal|\w+)"
)
#: The first that is found decides, so a wording comes before any that is part of it.
_TYPES = [
    (re.compile(rf"\b(?:{pattern})\b"), code)
    for code, pattern in [
        (UNCLASSIFIED, r"non ?(?:convuls|epilep)\w*|pnes"),
        (
            "focal-to-bilateral-tonic-clonic",
            rf"(?:{_FOCAL} (?:to|a|zu) bilateral\w*|se[ck][ou]nd\w* generali\w*)(?: {_BOTH})?"
            r"|fbtcs?|sgtcs?",
        ),
        ("generalized-tonic-clonic", rf"{_GENERAL}{_BOTH}|{_BOTH} generali\w*|gtcs?"),
        ("tonic-clonic", rf"(?:bilateral )?{_BOTH}|grand? ?mal|convuls\w*|b?tcs?|t c"),
        (
            "focal-impaired-consciousness",
            rf"[ck]omple[xj]\w* {_FOCAL}|{_FOCAL} comple[xj]\w*|fias?|fic|cps|dyscognitive"
            rf"|{_FOCAL} (?:\w+ ){{0,2}}(?:impaired|unaware|altera\w*)"
            r"(?: awareness| consciousness)?",
        ),
        (
            "focal-preserved-consciousness",
            rf"(?:simple|einfach\w*) {_FOCAL}|{_FOCAL} simple|auras?(?: only)?|fas|fpc"
            rf"|{_FOCAL} (?:\w+ ){{0,2}}(?:aware|preserved|retained)(?: awareness| consciousness)?",
        ),
        ("epileptic-spasms", r"(?:epileptic |infantile )?e?spasm\w*"),
        # The types below are generalized ones, which a "focal tonic" seizure is not.
        (UNCLASSIFIED, _FOCAL),
        ("unknown-impaired-consciousness", r"impaired (?:awareness|consciousness)"),
        ("unknown-preserved-consciousness", r"preserved (?:awareness|consciousness)"),
        (
            "absence",
            r"absen[csz]\w*|ausencias?|assenz[ae]|абсанс\w*|petit ?mal|staring(?: spells?)?"
            rf"|{_GENERAL}non ?motor|eyelid myoclonia",
        ),
        ("atonic", r"atoni\w*|drops?|sturzanfall\w*"),
        ("myoclonic", r"m[yi]o[ck]lon\w*|jerks?"),
        ("tonic", r"toni(?:cs?|c[oa]s?|ques?|sch\w*)"),
        ("clonic", r"[ck]loni\w*"),
    ]
]
#: The triggers that the diary's own form offers, and other wordings of each.
TRIGGERS = {
    "missed medicine": _MISSED.pattern,
    "medicine change": r"med\w* change|change (?:in|of) med\w*|cambio de medica\w*",
    "tiredness": r"(?:over(?:ly)? ?)?tired\w*|fatigue|(?:lack of|poor|little|no|irregular) sleep"
    r"|sleep depriv\w*|cansancio|falta de sueno|manque de sommeil|mudigkeit|schlafmangel",
    "stress": r"(?:emotional )?e?stress?(?:ed)?",
    "illness": r"ill|illness|sick\w*|unwell|enfermedad|maladie|krank\w*",
    "overheating": r"over ?heat\w*|heat|calor|chaleur|hitze",
    "flashing light": r"(?:flashing|flickering|bright) lights?|lights?|strobe|flackerlicht",
    "alcohol or drugs": r"al[ck]oh?ol(?: or drug\w*(?: use)?)?|drugs",
    "missed meal": r"(?:missed|skipped) (?:meal|breakfast|lunch|dinner)s?|hunger",
    "hormones": r"hormon\w*|period|menstrua\w*|regla|regles|periode",
}


@lru_cache(4096)
def folded(text: str) -> str:
    """The start of a cell in lower case, with no accents, and with plain spaces and dashes."""
    if text.isascii():
        return " ".join(text[:150].lower().split())
    text = unicodedata.normalize("NFKD", text[:150]).casefold()
    text = "".join(c for c in text if unicodedata.category(c) not in ("Mn", "Cf"))
    return " ".join(re.sub("[‐-―−]", "-", text).split())


@lru_cache(4096)
def plain(text: str) -> str:
    """Only a cell's words and numbers, with a space between each."""
    return " ".join(re.findall(r"[^\W_]+", folded(text)))


@lru_cache(4096)
def is_blank(cell: str) -> bool:
    """Whether a cell is empty, or says only that nothing is known."""
    text = folded(cell)
    unknown = text in MISSING or text in ("unknown", "not known", "n.a.", "??", "---")
    return unknown and not is_no(cell)


def is_yes(cell: str) -> bool:
    return bool(_YES.fullmatch(folded(cell).rstrip(".")))


@lru_cache(4096)
def is_no(cell: str) -> bool:
    return bool(_NO.fullmatch(folded(cell).rstrip(".")))


@lru_cache(4096)
def says_free(cell: str) -> bool:
    return bool(_FREE.fullmatch(plain(cell)))


@lru_cache(4096)
def says_missed_dose(cell: str) -> bool:
    return bool(_MISSED.fullmatch(plain(cell)))


def says_no_seizure(cell: str) -> bool:
    return bool(_NOT_A_SEIZURE.fullmatch(plain(cell)))


def is_ditto(cell: str) -> bool:
    return bool(_DITTO.fullmatch(folded(cell)))


def says_total(cell: str) -> bool:
    return bool(_TOTAL.match(plain(cell)))


def with_digits(text: str) -> str:
    """Folded text in which small numbers are digits, and not words."""
    return re.sub(r"[a-z]+", lambda word: str(_NUMBERS.get(word[0], word[0])), folded(text))


@lru_cache(1024)
def seizure_type(cell: str) -> tuple[str, bool]:
    """A type's code, and whether that holds all that the cell says."""
    text = plain(cell)
    for code, name in SEIZURE_TYPES.items():
        if text in (plain(code), plain(name)):
            return code, "?" not in cell
    for pattern, code in _TYPES:
        if pattern.search(_DENIED.sub("", text)):
            rest = re.sub(rf"\b(?:{SEIZURE}|de)\b", "", pattern.sub("", text)).strip()
            return code, code != UNCLASSIFIED and not rest and "?" not in cell
    return UNCLASSIFIED, bool(re.fullmatch(SEIZURE, text))


@lru_cache(1024)
def trigger(text: str) -> str:
    """The form's own word for a trigger, or "" if it has none."""
    words = plain(text)
    found = (name for name, others in TRIGGERS.items() if re.fullmatch(f"{name}|{others}", words))
    return next(found, "")
