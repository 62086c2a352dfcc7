"""Chooses fonts for the PDF report and shapes its text, so that it can print most scripts."""

import unicodedata
from functools import cache, lru_cache
from itertools import groupby
from typing import NamedTuple

import fontpkg
import uharfbuzz as hb
from reportlab.pdfbase import pdfmetrics
from reportlab.pdfbase.cidfonts import UnicodeCIDFont
from reportlab.pdfbase.ttfonts import TTFont

from portal.exports import bidi

#: This is printed in place of a letter that no font here can draw.
MISSING = "\N{REPLACEMENT CHARACTER}"
#: It has Latin, Greek, Cyrillic and Devanagari. Every other installed ``fontpkg`` is tried next.
_NOTO = "Noto Sans"
#: PDF readers supply these fonts. Each comes with an encoding that tells which letters it has.
_ASIAN = {"HeiseiKakuGo-W5": "shift_jis", "STSong-Light": "gbk", "HYGothic-Medium": "euc_kr"}
#: These scripts need no shaping, unless a letter carries a mark. The empty one is for signs.
_SIMPLE = ("", "LATIN", "GREEK", "CYRILLIC")
_JOINERS = "\N{ZERO WIDTH JOINER}\N{ZERO WIDTH NON-JOINER}"
_APART = "\N{INVISIBLE SEPARATOR}"


class Glyph(NamedTuple):
    """A shape of a font and its place in a run, as a share of the font's size."""

    number: int
    x: float
    y: float


class Run(NamedTuple):
    """Text in one font and direction, from left to right. Only shaped text has ``glyphs``."""

    font: str
    text: str
    width: float
    glyphs: tuple[Glyph, ...] = ()


def apart(text: str) -> str:
    """Mark a user's text within a line, so that its direction disturbs nothing around it."""
    return f"{_APART}{text}{_APART}"


def runs(text: str, bold: bool = False) -> list[Run]:
    """Split a line into runs, from left to right. Only Western European text can be bold."""
    line = " ".join(unicodedata.normalize("NFC", text).split())
    if not line.isprintable():
        line = "".join(c for c in line if c.isprintable() or c in _JOINERS + _APART)
    pieces = line.split(_APART)
    if len((whole := "".join(pieces)).encode("cp1252", "ignore")) == len(whole):
        return [_plain("Helvetica-Bold" if bold else "Helvetica", whole)]
    return [run for piece in pieces for run in _mixed(piece)]


def width(line: list[Run], size: float) -> float:
    return size * sum(run.width for run in line)


@cache
def outline(font: str, glyph: int) -> str:
    """The PDF operators that fill a glyph, a thousand units to the font's size."""
    pen = _Pen(1000 / _shaper(font).face.upem)
    _shaper(font).draw_glyph_with_pen(glyph, pen)
    return " ".join([*pen.steps, "f"]) if pen.steps else ""


def _mixed(text: str) -> list[Run]:
    letters, font, script = [], _NOTO, ""
    for letter, level in zip(text, bidi.levels(text), strict=True):
        # Signs, digits and marks go on in the font of the letters before them, if it has them.
        if letter.isalpha():
            font, script = _font_and_script(letter)
        elif not (_has(font, letter) or letter in _JOINERS):
            font = _font_and_script(letter)[0]
        if not font:
            font, letter = _NOTO, MISSING
        letters.append(((level, font, script), letter))
    found, levels = [], []
    for (level, font, script), group in groupby(letters, key=lambda each: each[0]):
        part = "".join(letter for _, letter in group)
        simple = script in _SIMPLE and not level % 2 and not any(map(unicodedata.combining, part))
        if font in _ASIAN or simple:
            found.append(_plain(_registered(font), "".join(c for c in part if c not in _JOINERS)))
        else:
            found.append(_shaped(_registered(font), part, backwards=bool(level % 2)))
        levels.append(level)
    return bidi.left_to_right(found, levels)


def _plain(font: str, text: str) -> Run:
    return Run(font, text, pdfmetrics.stringWidth(text, font, 1))


def _shaped(font: str, text: str, backwards: bool) -> Run:
    buffer, shaper = hb.Buffer(), _shaper(font)
    buffer.add_str(text)
    buffer.direction = "rtl" if backwards else "ltr"
    buffer.guess_segment_properties()
    hb.shape(shaper, buffer)
    glyphs, x, em = [], 0, shaper.face.upem
    for info, at in zip(buffer.glyph_infos, buffer.glyph_positions, strict=True):
        glyphs.append(Glyph(info.codepoint, (x + at.x_offset) / em, at.y_offset / em))
        x += at.x_advance
    return Run(font, text[::-1] if backwards else text, x / em, tuple(glyphs))


@lru_cache(4096)
def _font_and_script(letter: str) -> tuple[str, str]:
    """The first font that has a letter, or "", and the script with which its name begins."""
    font = next((font for font in _fonts() if _has(font, letter)), "")
    return font, unicodedata.name(letter, "").partition(" ")[0]


@cache
def _fonts() -> list[str]:
    others = sorted(family.name for family in fontpkg.families().values())
    return [_NOTO, *others, *_ASIAN]


def _has(font: str, letter: str) -> bool:
    if font in _ASIAN:
        return bool(letter.encode(_ASIAN[font], "ignore"))
    return bool(_shaper(font).get_nominal_glyph(ord(letter)))


@cache
def _shaper(font: str) -> hb.Font:
    return hb.Font(hb.Face(hb.Blob.from_file_path(str(fontpkg.path(font)))))


@cache
def _registered(font: str) -> str:
    pdfmetrics.registerFont(
        UnicodeCIDFont(font) if font in _ASIAN else TTFont(font, str(fontpkg.path(font)))
    )
    return font


class _Pen:
    """Takes an outline from HarfBuzz, which names these methods, and writes it as a PDF path."""

    def __init__(self, scale: float) -> None:
        self.scale, self.steps, self.at = scale, list[str](), (0.0, 0.0)

    def _add(self, operator: str, *points: tuple[float, float]) -> None:
        self.steps += [*(f"{n * self.scale:.1f}" for point in points for n in point), operator]
        self.at = points[-1]

    def moveTo(self, point: tuple[float, float]) -> None:
        self._add("m", point)

    def lineTo(self, point: tuple[float, float]) -> None:
        self._add("l", point)

    def curveTo(self, *points: tuple[float, float]) -> None:
        self._add("c", *points)

    def qCurveTo(self, control: tuple[float, float], end: tuple[float, float]) -> None:
        # PDF has only cubic curves.
        near = (((x + 2 * control[0]) / 3, (y + 2 * control[1]) / 3) for x, y in (self.at, end))
        self._add("c", *near, end)

    def closePath(self) -> None:
        self.steps.append("h")
