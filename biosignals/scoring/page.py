"""A report as one HTML file that loads nothing else.

Its plots are SVG, so that the page is small, prints well and needs no script.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from importlib.resources import files
from string import Template

from biosignals.scoring.figures import Figures
from biosignals.scoring.tables import TextTable, by_set, conditions_of, count_of, number, tables_of

_WIDTH, _ROW = 480, 20
_LEFT, _RIGHT = 150, 400


@dataclass(frozen=True)
class _Bar:
    """One detector's figure in one set. ``series`` picks the colour."""

    group: str
    name: str
    series: int
    value: float
    text: str
    interval: Sequence[float] = ()


def page_of(report: Figures) -> str:
    """The report's plots and tables, and how to read them."""
    template = files(__package__).joinpath("templates", "report.html").read_text("utf-8")
    legend = (
        f'<li class="{_colour(series)}"><span>{escape(detector["detector"])}</span></li>'
        for series, detector in enumerate(report["detectors"])
    )
    return Template(template).substitute(
        conditions=conditions_of(report),
        legend="".join(legend),
        plots="\n".join(_plots(report)),
        tables="\n".join(map(_table, tables_of(report))),
    )


def _plots(report: Figures) -> list[str]:
    series = {detector["detector"]: index for index, detector in enumerate(report["detectors"])}
    caught, rates = [], []
    curves: dict[str, list[tuple[int, list[float], int]]] = {}
    for name, detector, figures in by_set(report):
        share, rate = figures["caught"], figures["false_alarms_per_24h"]
        labels = (name, detector, series[detector])
        if share["of"]:
            group = f"{name}, from rest" if figures["from_rest"] else name
            bar = _Bar(group, *labels[1:], share["share"], count_of(share), share["interval"])
            caught.append(bar)
            curves.setdefault(group, []).append((series[detector], figures["delays"], share["of"]))
        if rate is not None:
            group = f"{name} ({number(figures['hours'], ' h')})"
            rates.append(_Bar(group, *labels[1:], rate, number(rate)))
    planted = [
        _Bar(
            life,
            detector,
            series[detector],
            share["share"],
            f"{share['share']:.0%} at {number(figures['false_alarms_per_24h'])} a day",
            share["interval"],
        )
        for life, detector, figures in by_set(report, "planted")
        if (share := figures["caught"])["of"]
    ]
    title = "Planted seizures caught, at the same life's false alarms"
    plots = [_bar_chart(title, planted, 1, _RIGHT - 60)] * bool(planted)
    plots += [_bar_chart("Seizures caught, with 95% confidence intervals", caught, 1)] * bool(
        caught
    )
    plots += [
        _delay_chart(f"Caught by time from onset: {name}", own) for name, own in curves.items()
    ]
    if rates:
        plots.append(_bar_chart("False alarms per 24 h", rates, max(bar.value for bar in rates)))
    return plots


def _table(table: TextTable) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = ["label"] * table.labels + ["figure"] * (len(cells) - table.labels)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} class="{kind}">{escape(cell)}</{tag}>'
                for cell, kind in zip(cells, kinds, strict=True)
            )
        )

    note = f"<p>{escape(table.note)}</p>" if table.note else ""
    body = "\n".join(row(cells, "td") for cells in table.rows)
    return (
        f'<h2>{table.title}</h2>{note}<section tabindex="0" aria-label="{table.title}"><table>'
        f"<thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table></section>"
    )


def _bar_chart(title: str, bars: Sequence[_Bar], most: float, right: int = _RIGHT) -> str:
    """Labelled horizontal bars under a heading for each group, on a scale from 0 to ``most``."""

    def x(value: float) -> float:
        return _LEFT + (right - _LEFT) * value / (most or 1)

    parts, y, group = [], 0, None
    for bar in bars:
        if bar.group != group:
            group, y = bar.group, y + _ROW + 6
            parts.append(_text(0, y - 6, bar.group, "group"))
        parts.append(_text(_LEFT - 8, y + 13, _shortened(bar.name), "end"))
        width = max(1.0, x(bar.value) - _LEFT)
        parts.append(
            f'<rect class="{_colour(bar.series)}" x="{_LEFT}" y="{y + 2}" width="{width:.1f}"'
            f' height="14"><title>{escape(bar.name)}</title></rect>'
        )
        if bar.interval:
            low, high = map(x, bar.interval)
            path = f"M{low:.1f} {y + 5}v8m0-4H{high:.1f}m0-4v8"
            parts.append(f'<path class="interval" d="{path}"/>')
        parts.append(_text(x(max([bar.value, *bar.interval])) + 6, y + 13, bar.text))
        y += _ROW
    return _figure(title, y + 4, parts)


def _delay_chart(title: str, curves: Sequence[tuple[int, Sequence[float], int]]) -> str:
    """The share caught by each delay. A curve is (series, delays in order, seizures)."""
    left, right, top, bottom = 40, _WIDTH - 20, 10, 190
    longest = max((delay for _, delays, _ in curves for delay in delays), default=0.0)
    tick = 5 * (longest // 20 + 1)
    parts = []
    for step in range(5):
        y, x = bottom - (bottom - top) * step / 4, left + (right - left) * step / 4
        parts.append(f'<path class="grid" d="M{left} {y}H{right}"/>')
        parts.append(_text(left - 6, y + 4, f"{25 * step}%", "end"))
        parts.append(_text(x, bottom + 18, f"{tick * step:.0f} s", "middle"))
    for series, delays, seizures in curves:
        rise = (bottom - top) / seizures
        steps = "".join(
            f"H{left + (right - left) * delay / (4 * tick):.1f}v{-rise:.3f}" for delay in delays
        )
        parts.append(f'<path class="line {_colour(series)}" d="M{left} {bottom}{steps}H{right}"/>')
    return _figure(title, bottom + 26, parts)


def _colour(series: int) -> str:
    """The style sheet's class for a series."""
    return f"series-{series % 7}"


def _shortened(name: str) -> str:
    return name if len(name) <= 23 else f"{name[:9]}…{name[-13:]}"


def _text(x: float, y: float, text: str, kind: str = "") -> str:
    return f'<text class="{kind}" x="{x:.1f}" y="{y:.1f}">{escape(text)}</text>'


def _figure(title: str, height: float, parts: list[str]) -> str:
    title = escape(title)
    return (
        f'<figure><figcaption>{title}</figcaption><svg role="img" aria-label="{title}"'
        f' viewBox="0 0 {_WIDTH} {height}">{"".join(parts)}</svg></figure>'
    )
