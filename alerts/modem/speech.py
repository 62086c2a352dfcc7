"""Words for a modem's own voice, which reads English from ASCII."""

import re
import textwrap
import unicodedata

from alerts.modem.pdu import PLAINER

#: The words go between quotes in a command, so whatever could end or chain one is left out.
_UNSAFE = re.compile(r"[^A-Za-z0-9 .,:?!'-]+")
_PHRASE_LENGTH = 200


def phrases(text: str, language: str) -> list[str]:
    """A text in pieces that are safe in a command. There are none if it is not in English."""
    if language.partition("-")[0] != "en":
        return []
    words = " ".join(_UNSAFE.sub(" ", _plain(text).replace("%", " percent")).split())
    # The voice pauses between pieces, so they end with a sentence where they can.
    pieces: list[str] = []
    for sentence in re.split(r"(?<=[.?!]) ", words):
        if pieces and len(pieces[-1]) + len(sentence) < _PHRASE_LENGTH:
            pieces[-1] += f" {sentence}"
        else:
            pieces += textwrap.wrap(sentence, _PHRASE_LENGTH)
    return pieces


def can_say(text: str, language: str) -> bool:
    """Whether no word would be lost, as a name in another script is."""
    is_whole = all(char.isascii() for char in _plain(text) if char.isalpha())
    return is_whole and bool(phrases(text, language))


def _plain(text: str) -> str:
    letters = unicodedata.normalize("NFKD", text.translate(PLAINER))
    return "".join(char for char in letters if not unicodedata.combining(char))
