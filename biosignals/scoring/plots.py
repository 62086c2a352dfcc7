"""The report's plots, as SVG, so that the page is small, prints well and needs no script."""

from collections.abc import Sequence
from dataclasses import dataclass
from html import escape

_WIDTH, _ROW = 480, 20
_LEFT, _RIGHT = 150, 400


@dataclass(frozen=True)
class Bar:
    """One detector's figure in one set. ``series`` picks the colour."""

    group: str
    name: str
    series: int
    value: float
    text: str
    interval: Sequence[float] = ()


def bar_chart(title: str, bars: Sequence[Bar], most: float) -> str:
    """Labelled horizontal bars under a heading for each group, on a scale from 0 to ``most``."""

    def x(value: float) -> float:
        return _LEFT + (_RIGHT - _LEFT) * value / (most or 1)

    parts, y, group = [], 0, None
    for bar in bars:
        if bar.group != group:
            group, y = bar.group, y + _ROW + 6
            parts.append(_text(0, y - 6, bar.group, "group"))
        parts.append(_text(_LEFT - 8, y + 13, _shortened(bar.name), "end"))
        width = max(1.0, x(bar.value) - _LEFT)
        parts.append(
            f'<rect class="{colour(bar.series)}" x="{_LEFT}" y="{y + 2}" width="{width:.1f}"'
            f' height="14"><title>{escape(bar.name)}</title></rect>'
        )
        if bar.interval:
            low, high = map(x, bar.interval)
            path = f"M{low:.1f} {y + 5}v8m0-4H{high:.1f}m0-4v8"
            parts.append(f'<path class="interval" d="{path}"/>')
        parts.append(_text(x(max([bar.value, *bar.interval])) + 6, y + 13, bar.text))
        y += _ROW
    return _figure(title, y + 4, parts)


def delay_chart(title: str, curves: Sequence[tuple[int, Sequence[float], int]]) -> str:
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
        parts.append(f'<path class="line {colour(series)}" d="M{left} {bottom}{steps}H{right}"/>')
    return _figure(title, bottom + 26, parts)


def colour(series: int) -> str:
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
