"""A report as one HTML file that loads nothing else."""

from html import escape
from importlib.resources import files
from string import Template

from biosignals.scoring.figures import Figures
from biosignals.scoring.plots import Bar, bar_chart, colour, delay_chart
from biosignals.scoring.tables import Table, by_set, count_of, number, tables_of


def page_of(report: Figures) -> str:
    """The report's plots and tables, and how to read them."""
    template = files(__package__).joinpath("templates", "report.html").read_text("utf-8")
    legend = (
        f'<li class="{colour(series)}"><span>{escape(detector["detector"])}</span></li>'
        for series, detector in enumerate(report["detectors"])
    )
    return Template(template).substitute(
        conversion="Motion was converted to |x| + |y| + |z|." if report["sum_axes"] else "",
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
            caught.append(Bar(*labels, share["share"], count_of(share), share["interval"]))
            curves.setdefault(name, []).append((series[detector], figures["delays"], share["of"]))
        if rate is not None:
            group = f"{name} ({number(figures['hours'], ' h')})"
            rates.append(Bar(group, *labels[1:], rate, number(rate)))
    plots = [bar_chart("Seizures caught, with 95% confidence intervals", caught, 1)] * bool(caught)
    plots += [
        delay_chart(f"Caught by time from onset: {name}", own) for name, own in curves.items()
    ]
    if rates:
        plots.append(bar_chart("False alarms per 24 h", rates, max(bar.value for bar in rates)))
    return plots


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str) -> str:
        kinds = ["label"] * table.labels + ["figure"] * (len(cells) - table.labels)
        return "<tr>{}</tr>".format(
            "".join(
                f'<{tag} class="{kind}">{escape(cell)}</{tag}>'
                for cell, kind in zip(cells, kinds, strict=True)
            )
        )

    body = "\n".join(row(cells, "td") for cells in table.rows)
    return (
        f'<h2>{table.title}</h2><section tabindex="0" aria-label="{table.title}"><table>'
        f"<thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table></section>"
    )
