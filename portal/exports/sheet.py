"""Draws text, tables and charts on a PDF from the top down. Long text never adds a page."""

import io
from collections.abc import Iterable, Sequence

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
    **{"type-1": "#ec7fb4", "type-2": "#2563c9", "type-3": "#d9692b", "type-4": "#9aad35"},
    "type-5": "#7d7a88",
}
_ROW = 14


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
        line, kept = fonts.runs(text, bold), min(len(text), 200)
        while (width := fonts.width(line, size)) > room and kept:
            kept -= 1
            line = fonts.runs(f"{text[:kept]}…", bold)
        pen = self.canvas.beginText(x - width * align, y)
        pen.setFillColor(colour)
        for font, run in line:
            pen.setFont(font, size)
            pen.textOut(run)
        self.canvas.drawText(pen)
        return width

    def box(self, x: float, y: float, width: float, height: float, colour: str) -> None:
        self.canvas.setFillColor(colour)
        self.canvas.rect(x, y, width, height, stroke=0, fill=1)

    def heading(self, title: str, note: str = "") -> None:
        self.y -= 24
        width = self.text(LEFT, self.y, title, 10.5, bold=True)
        self.text(LEFT + WIDTH, self.y, note, 7.5, MUTED, room=WIDTH - width - 10, align=1)
        self.y -= 4

    def line(self, text: str, colour: str = INK, size: float = 8.5) -> None:
        self.y -= size + 4
        self.text(LEFT, self.y, text, size, colour)

    def table(self, widths: dict[str, float], rows: Iterable[Sequence[str]], most: int) -> None:
        """Draw up to ``most`` rows. ``widths`` maps a column's title to its share of the page."""
        rows = list(rows)
        for number, row in enumerate([list(widths), *rows[:most]]):
            self.y -= _ROW
            x, (size, colour) = float(LEFT), (8.5, INK) if number else (7.5, MUTED)
            for cell, share in zip(row, widths.values(), strict=False):
                self.text(x, self.y + 4, cell, size, colour, room=WIDTH * share - 5)
                x += WIDTH * share
            self.box(LEFT, self.y, WIDTH, 0.4, LINE)
        if len(rows) > most or not rows:
            self.line(
                f"Earlier lines that did not fit: {len(rows) - most}." if rows else "None.",
                MUTED,
                7.5,
            )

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
            if column.unmonitored:
                self.box(left, base, step, height, _COLOURS["unmonitored"])
            for kind, start, tall in column.segments:
                y = top - height * (start + tall) / 100
                self.box(left + step * 0.15, y, step * 0.7, height * tall / 100, _COLOURS[kind])
            if column.total:
                y = top - height * column.segments[-1].top / 100 + 2.5
                self.text(middle, y, str(column.total), size, bold=True, align=0.5)
            if column.monitored is not None:
                self.box(left + 0.5, base - 6, step - 1, 4, _COLOURS["unmonitored"])
                self.box(
                    left + 0.5, base - 6, (step - 1) * column.monitored, 4, _COLOURS["monitored"]
                )
            self.text(middle, base - strip - 9, column.label, 6.5, MUTED, align=0.5)
        for index, column in enumerate(columns):
            for across, letter in column.marks:
                self._mark(x + (index + across / 100) * step, base, top, letter)
        self.box(x, base - 0.5, width, 0.5, MUTED)
        return height + strip + 22

    def _mark(self, x: float, base: float, top: float, letter: str) -> None:
        self.canvas.setStrokeColor(INK)
        self.canvas.setLineWidth(0.6)
        self.canvas.setDash(2, 2)
        self.canvas.line(x, base, x, top)
        self.canvas.setFillColor(INK)
        self.canvas.circle(x, top + 3, 5.5, stroke=0, fill=1)
        self.text(x, top + 0.6, letter, 6.5, "#ffffff", bold=True, align=0.5)
