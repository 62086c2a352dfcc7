"""Draws text, tables and charts on a PDF from the top down. Long text never adds a page."""

import io
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from functools import cache

from reportlab.lib.colors import HexColor
from reportlab.lib.pagesizes import A4
from reportlab.pdfgen.canvas import Canvas

from portal.charts import Column
from portal.exports import fonts

LEFT, WIDTH, TOP = 42, A4[0] - 84, A4[1] - 42
INK, MUTED, LINE, WASH, BAD, GOOD = "#1a1821", "#5f5b6e", "#d2cfdc", "#f3f2f7", "#b91c1c", "#166534"
#: These match the colours of the history page, by CSS class.
_COLOURS = {
    **dict.fromkeys(["confirmed", "type-0"], "#7331c9"),
    **dict.fromkeys(["monitored", "answered"], "#3fa58a"),
    "unsure": "#f0a93b",
    "unreviewed": "#6cb4ee",
    "rejected": "#a6a2b4",
    "unmonitored": "#e9e7ef",
    "unrecorded": "#f7f6fa",
    "diary": "#c9aefb",
    **{"type-1": "#ec7fb4", "type-2": "#2563c9", "type-3": "#d9692b", "type-4": "#9aad35"},
    "type-5": "#7d7a88",
}
ROW, LEADING = 14, 3.5
#: The lowest height at which a line may be drawn, above the footer.
BOTTOM = 58
#: No line can hold more, so a longer text is not measured further.
_MOST_LETTERS = 300
_UNSEEN = 3


@cache
def _fill(colour: str) -> str:
    """The PDF operator that sets the colour of boxes and text."""
    return " ".join([*(f"{part:.3f}" for part in HexColor(colour).rgb()), "rg"])


def wrapped(text: str, size: float, room: float, most: int) -> list[str]:
    """Break text at spaces into at most so many lines. The last holds all the rest."""
    lines, rest = list[str](), " ".join(text.split())
    while len(lines) < most - 1 and (kept := _fitting(rest, size, room)) < len(rest):
        kept = space if (space := rest.rfind(" ", 0, kept + 1)) > kept / 2 else kept
        lines.append(rest[:kept])
        rest = rest[kept:].lstrip()
    return [*lines, rest] if rest else lines


def _fitting(text: str, size: float, room: float, bold: bool = False) -> int:
    """How many of a text's characters fit, with an ellipsis after them."""

    def width(kept: int) -> float:
        return fonts.width(fonts.runs(f"{text[:kept]}…", bold), size)

    most = min(len(text), _MOST_LETTERS)
    return most if width(most) <= room else bisect_right(range(1, most), room, key=width)


class Sheet:
    """A PDF being drawn. ``y`` is the current height on the page. Text is cut short to fit."""

    def __init__(self, title: str) -> None:
        self._file = io.BytesIO()
        self.canvas = Canvas(self._file, A4)
        self.canvas.setTitle(title)
        self.canvas.setCreator("Ictal")
        self.y = TOP

    def new_page(self) -> None:
        self.canvas.showPage()
        self.y = TOP

    def finish(self) -> bytes:
        self.canvas.save()
        return self._file.getvalue()

    def text(
        self,
        x: float,
        y: float,
        text: str,
        size: float = 8.5,
        colour: str = INK,
        bold: bool = False,
        room: float = WIDTH,
        align: float = 0,
    ) -> float:
        """Draw one line, and return its width. ``align`` is 0 for left and 1 for right."""
        line = fonts.runs(text[:_MOST_LETTERS], bold)
        if len(text) > _MOST_LETTERS or fonts.width(line, size) > room:
            line = fonts.runs(f"{text[: _fitting(text, size, room, bold)]}…", bold)
        width = fonts.width(line, size)
        x -= width * align
        self.canvas.addLiteral(_fill(colour))
        for run in line:
            self._run(x, y, run, size)
            x += run.width * size
        return width

    def _run(self, x: float, y: float, run: fonts.Run, size: float) -> None:
        canvas, pen = self.canvas, self.canvas.beginText(x, y)
        pen.setFont(run.font, size)
        if not run.glyphs:
            pen.textOut(run.text)
            canvas.drawText(pen)
            return
        # Joined letters have no characters of their own. So their shapes are drawn, and the text
        # lies unseen over them for searching, copying and screen readers.
        canvas.saveState()
        pen.setTextRenderMode(_UNSEEN)
        pen.setHorizScale(100 * run.width / (canvas.stringWidth(run.text, run.font, 1) or 1) or 100)
        pen.textOut(run.text)
        canvas.drawText(pen)
        canvas.restoreState()
        scale = size / 1000
        for glyph in run.glyphs:
            if outline := fonts.outline(run.font, glyph.number):
                name = f"{run.font.replace(' ', '')}{glyph.number}"
                if not canvas.hasForm(name):
                    canvas.beginForm(name, -3000, -3000, 9000, 3000)
                    canvas.addLiteral(outline)
                    canvas.endForm()
                at = f"{x + glyph.x * size:.2f} {y + glyph.y * size:.2f}"
                canvas.addLiteral(f"q {scale:.5f} 0 0 {scale:.5f} {at} cm")
                canvas.doForm(name)
                canvas.addLiteral("Q")

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        if not width:  # Some readers would draw a thin line.
            return
        # A chart has hundreds of boxes, and ReportLab is slow to write numbers.
        self.canvas.addLiteral(f"{_fill(colour)} {x:.2f} {y:.2f} {width:.2f} {height:.2f} re f")

    def heading(self, title: str, note: str = "") -> None:
        self.y -= 24
        width = self.text(LEFT, self.y, title, 10.5, bold=True)
        self.text(LEFT + WIDTH, self.y, note, 7.5, MUTED, room=WIDTH - width - 10, align=1)
        self.y -= 4

    def line(
        self,
        text: str,
        colour: str = INK,
        size: float = 8.5,
        most: int = 1,
        indent: float = 0,
        bold: bool = False,
    ) -> None:
        """Draw text below ``y``, on at most so many lines."""
        for part in wrapped(text, size, WIDTH - indent, most):
            self.y -= size + LEADING
            self.text(LEFT + indent, self.y, part, size, colour, bold, WIDTH - indent)

    def rule(self) -> None:
        self.box(LEFT, self.y, WIDTH, 0.4, LINE)

    def row(
        self,
        shares: Iterable[float],
        cells: Iterable[str],
        size: float = 8.5,
        colour: str = INK,
        start: float = 0,
    ) -> None:
        """Draw a row of a table. Its start and each cell's width are shares of the page."""
        self.y -= ROW
        x = LEFT + WIDTH * start
        for cell, share in zip(cells, shares, strict=False):
            self.text(x, self.y + 4, cell, size, colour, room=WIDTH * share - 3)
            x += WIDTH * share

    def table(
        self,
        widths: dict[str, float],
        rows: Iterable[Sequence[str]],
        most: int,
        size: float = 8.5,
        start: float = 0,
    ) -> None:
        """Draw up to ``most`` rows. ``widths`` maps a column's title to its share of the page."""
        rows, shares = list(rows), widths.values()
        for number, row in enumerate([list(widths), *rows[:most]]):
            self.row(shares, row, *((size, INK) if number else (size - 1, MUTED)), start)
            self.box(LEFT + WIDTH * start, self.y, WIDTH * sum(shares), 0.4, LINE)
        if not rows:
            self.line("None.", MUTED, 7.5)
        self.left_out(len(rows) - most)

    def left_out(self, lines: int) -> None:
        if lines > 0:
            self.line(f"Earlier lines that did not fit: {lines}.", MUTED, 7.5)

    def legend(self, entries: Iterable[tuple[str, str]]) -> None:
        self.y -= 13
        x = float(LEFT)
        for kind, name in entries:
            if x + 10 + fonts.width(fonts.runs(name), 7.5) > LEFT + WIDTH:
                x, self.y = LEFT, self.y - 10
            self.box(x, self.y - 0.5, 6.5, 6.5, _COLOURS[kind])
            x += 21 + self.text(x + 9, self.y, name, 7.5, MUTED)

    def columns(
        self, columns: Sequence[Column], height: float, x: float = LEFT, width: float = WIDTH
    ) -> float:
        """Draw a chart below ``y``, and return how much of the page's height it takes."""
        top, step = self.y - 12, width / len(columns)
        base, size = top - height, min(7.5, step * 0.8)
        strip = 6 * any(column.monitored is not None for column in columns)
        for index, column in enumerate(columns):
            left, middle = x + index * step, x + (index + 0.5) * step
            if column.basis in ("unmonitored", "unrecorded"):
                self.box(left, base, step, height, _COLOURS[column.basis])
            for kind, start, tall in column.segments:
                y = top - height * (start + tall) / 100
                self.box(left + step * 0.15, y, step * 0.7, height * tall / 100, _COLOURS[kind])
            if column.total:
                y = top - height * column.segments[-1].top / 100 + 2.5
                self.text(middle, y, str(column.total), size, bold=True, align=0.5)
            if column.basis == "diary":
                self.box(left + 0.5, base - 6, step - 1, 4, _COLOURS["diary"])
            elif column.monitored is not None and column.basis != "unrecorded":
                self.box(left + 0.5, base - 6, step - 1, 4, _COLOURS["unmonitored"])
                self.box(
                    left + 0.5, base - 6, (step - 1) * column.monitored, 4, _COLOURS["monitored"]
                )
            self.text(middle, base - strip - 9, column.label, 6.5, MUTED, align=0.5)
        for index, column in enumerate(columns):
            for mark in column.marks:
                self._mark(x + (index + mark.across / 100) * step, base, top, mark.letter)
        self.box(x, base - 0.5, width, 0.5, MUTED)
        return height + strip + 22

    def _mark(self, x: float, base: float, top: float, letter: str) -> None:
        self.canvas.setStrokeColor(INK)
        self.canvas.setLineWidth(0.6)
        self.canvas.setDash(2, 2)
        self.canvas.line(x, base, x, top)
        if letter:
            self.canvas.setFillColor(INK)
            self.canvas.circle(x, top + 3, 5.5, stroke=0, fill=1)
            self.text(x, top + 0.6, letter, 6.5, "#ffffff", bold=True, align=0.5)
