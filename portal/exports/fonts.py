"""Text in any script, as runs in fonts that can draw it."""

import unicodedata
from functools import cache
from itertools import groupby

import fontpkg
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

#: Stands for a letter that no font here can draw.
MISSING = "\N{REPLACEMENT CHARACTER}"
_NOTO = "NotoSans"
#: Fonts that PDF readers supply themselves, each with an encoding that tells what it holds.
_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}
#: From Hebrew to the Indic scripts, letters would have to be reordered or joined.
_NEEDS_SHAPING = range(0x0590, 0x1100)


def runs(text: str, bold: bool = False) -> list[tuple[str, str]]:
    """(font, text) for each part of one line. Only Western European text can be bold."""
    plain = " ".join(unicodedata.normalize("NFC", text).split())
    plain = "".join(filter(str.isprintable, plain))
    if len(plain.encode("cp1252", "ignore")) == len(plain):
        return [("Helvetica-Bold" if bold else "Helvetica", plain)]
    return [
        (font, "".join(letter for _, letter in run))
        for font, run in groupby(map(_drawn, plain), key=lambda drawn: drawn[0])
    ]


def width(line: list[tuple[str, str]], size: float) -> float:
    return sum(pdfmetrics.stringWidth(text, font, size) for font, text in line)


def _drawn(letter: str) -> tuple[str, str]:
    if ord(letter) in _noto().face.charToGlyph and ord(letter) not in _NEEDS_SHAPING:
        return _NOTO, letter
    for font, encoding in _ASIAN.items():
        if letter.encode(encoding, "ignore"):
            return _asian(font), letter
    return _NOTO, MISSING


@cache
def _noto() -> TTFont:
    pdfmetrics.registerFont(font := TTFont(_NOTO, str(fontpkg.path("Noto Sans"))))
    return font


@cache
def _asian(name: str) -> str:
    pdfmetrics.registerFont(UnicodeCIDFont(name))
    return name
