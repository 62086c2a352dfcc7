"""Chooses fonts for the PDF report, so that it can print names in most scripts."""

import unicodedata
from functools import cache
from itertools import groupby

import fontpkg
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

#: This is printed in place of a letter that no font here can draw.
MISSING = "\N{REPLACEMENT CHARACTER}"
_NOTO = "NotoSans"
#: PDF readers supply these fonts. Each comes with an encoding that tells which letters it has.
_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}
#: These scripts, from Hebrew to the Indic ones, need letters reordered or joined, which the report
#: cannot do.
_NEEDS_SHAPING = range(0x0590, 0x1100)


def runs(text: str, bold: bool = False) -> list[tuple[str, str]]:
    """Split a line into (font, text) parts. Only Western European text can be bold."""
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
