"""Reading an answer in a text, as people type it at 3 a.m.

A wrong "no answer" costs one more text, while a wrong answer stops the calls. So whatever is in
doubt is no answer.
"""

import re
import unicodedata
from typing import NamedTuple

from alerts.escalation.codes import CODES
from alerts.models import Response

Answer = Response.Answer

#: The answers that can be given on a phone's keypad or in a text.
KEYS = {"1": Answer.ON_MY_WAY, "2": Answer.WITH_THEM, "3": Answer.CANNOT_GO}
#: The last is in Cyrillic letters.
_OK = {"ok", "okay", "okey", "\u043e\u043a"}
#: "Yes" and "OK" in Spanish, French, German and Hindi. Unlike `1`, these are everyday words, so
#: they count only if all that follows matches `_COMING`.
_YES = {"sí", "vale", "oui", "daccord", "ja", "हाँ", "हां", "haan"}
_COMING = re.compile(
    r"(( |^)(ya|voy|en camino|para allá|ahora mismo|gracias"
    r"|jarrive|je viens|jy vais|(je suis )?en route|tout de suite|merci"
    r"|(ich )?komme|(ich )?(bin )?auf dem weg|sofort|danke"
    r"|जी|मैं|अभी|(आ रह[ाी]|आत[ाी]) (हूँ|हूं)|ji|main|abhi|aa rah[ai] (hoon|hun)"
    r"|on my way|omw|coming))*"
)
#: These mean yes only as the whole text. With more words, "si" is "if".
_YES_ALONE = re.compile(r"^(si|ठीक है|जी हाँ|जी हां)(?=( \d{3})?[\s.!।]*$)")
_MOST_CHARACTERS, _MOST_WORDS = 160, 14
#: After `1` or OK, these negate it, put it off, or show that it is only being talked about. The
#: lines from "pero" on have the plainest negations of some other languages, and then more doubts in
#: the languages that come with Ictal.
_DOUBTS = """
    no not nope never cannot unable impossible but unless if or
    maybe later tomorrow busy stuck false cancel stop wrong mistake accident oops ignore means mean
    who what why which someone somebody anyone else nobody sorry far call ask
    pero não nao mas non pas mais nicht kein keine nein aber niet nee maar nie ale hayır değil
    не нет но لا لن ليس نمی नहीं nahi nahin
    nunca tampoco imposible ni nadie quien quién quizá quizás luego mañana lejos siento llama
    ne jamais personne qui peut demain tard loin désolé désolée appelle
    nichts net nö niemand niemals keiner unmöglich wer wenn oder vielleicht später morgen weit
    leider नही ना न मत लेकिन मगर पर अगर शायद कौन क्या बाद कल दूर nhi nai mat lekin shayad
    falsa ocupado ocupada llame que qué fausse occupé occupée plus fehlalarm nich ruf los
    नहिं nhin kya
"""
#: Chinese and Japanese are written without spaces, so their negations are looked for anywhere.
_DOUBT_SIGNS = re.compile("[=?¿؟👎❌✖🚫⛔🙅🤔❓❔不没沒無]|ない|ません")
_REASSURANCES = re.compile(r"\b(no (problem|prob|worries)|dont (worry|panic)|of course)\b")
_DOUBTING_PHRASES = re.compile(
    r"\b((ca|wo|ai|do|does|did|is|are|was|has|have|had|could|should|would|must)n ?t"
    r"|(you|u) (go|should|can|must)|of (us|you)|[23] for)\b"
)
#: Keyboards give many signs for an apostrophe.
_APOSTROPHES = str.maketrans(dict.fromkeys("\u2018\u2019\u02bc\u00b4\u2032`", "'"))
#: These cannot be seen, although they are no format characters: selectors, fillers and a joiner.
_INVISIBLE = re.compile("[\ufe00-\ufe0f\u034f\u115f\u1160\u2800]")


class Reply(NamedTuple):
    """An answer, the code that came with it if any did, and the other words."""

    answer: str
    code: int | None = None
    words: tuple[str, ...] = ()


def plain(text: str) -> str:
    """A text in lower case with ASCII digits, and without the characters that nobody can see."""
    text = _INVISIBLE.sub(
        "", unicodedata.normalize("NFKC", text.translate(_APOSTROPHES))
    ).casefold()
    # The categories are format characters, such as direction marks, and the frame of a keycap.
    shown = (each for each in text if unicodedata.category(each) not in ("Cf", "Me"))
    return "".join(str(unicodedata.decimal(each, each)) for each in shown).strip()


def read(text: str, in_english: bool = True) -> Reply | None:
    """The answer that a text gives, if it gives one beyond doubt.

    `_DOUBTS` is thorough only for English, so from anyone else only known phrases may follow.
    """
    text = plain(text[: 10 * _MOST_CHARACTERS])
    if len(text) > _MOST_CHARACTERS:
        return None
    spaced = re.sub(r"^o\. ?k\b", "ok", text.replace("'", ""))
    spaced = _YES_ALONE.sub("ok", spaced)
    spaced = re.sub(r"^([123]|ok)[,.:/-]?([4-8]\d\d|on|omw|coming)\b", r"\1 \2", spaced)
    words = _words(spaced)
    code = None
    for place in (1, 0):
        if code is None and place < len(words) and _is_code(words[place]):
            code = int(words.pop(place))
    if not words or text.startswith("-"):
        return None
    first, *rest = words
    answer = Answer.ON_MY_WAY if first in _OK | _YES else KEYS.get(first)
    if answer == Answer.WITH_THEM:
        # It stops the calls for good, so even the mark for minutes or a car beside it is a doubt.
        stands = not rest and not re.search(r"[^\d\s.,!#。۔।-]|\.\.", text)
    elif answer == Answer.CANNOT_GO:
        stands = not rest and "?" not in text
    elif first in _YES or not in_english:
        stands = not _DOUBT_SIGNS.search(text) and bool(_COMING.fullmatch(" ".join(rest)))
    else:
        stands = not _DOUBT_SIGNS.search(text) and _only_add_to_it(rest)
    return Reply(answer, code, tuple(rest)) if answer and stands else None


def _words(text: str) -> list[str]:
    """The words and numbers. Such as 1.5 and 1:30 stay whole, and so are not taken for 1."""
    spaced = [each if unicodedata.category(each)[0] in "LNM" else " " for each in text]
    for joint in re.finditer(r"(?<=\d)[.,:/⁄-](?=\d)", text):
        spaced[joint.start()] = "."
    return "".join(spaced).split()


def _is_code(word: str) -> bool:
    return word.isascii() and word.isdecimal() and len(word) == 3 and int(word) in CODES


def _only_add_to_it(words: list[str]) -> bool:
    """Whether the words after `1` or OK leave it standing."""
    said = _REASSURANCES.sub("", " ".join(words))
    names_another_answer = words in (["2"], ["3"]) or words[:2] == ["2", "3"]
    doubts = set(_DOUBTS.split()) & set(said.split()) or _DOUBTING_PHRASES.search(said)
    return len(words) <= _MOST_WORDS and not (names_another_answer or doubts)
