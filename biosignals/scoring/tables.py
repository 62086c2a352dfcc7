"""A report's figures as tables of text, for the terminal and for the HTML page alike."""

from collections import Counter
from dataclasses import dataclass

from biosignals.scoring.figures import Figures
from biosignals.scoring.scores import EARLY

NOTHING = "-"


@dataclass(frozen=True)
class TextTable:
    """Rows of text. The first ``labels`` columns are names, and the others figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 2


def tables_of(report: Figures) -> list[TextTable]:
    """Every table that has something in it."""
    tables = [_seizures(report), _false_alarms(report), _activities(report), _skipped(report)]
    return [table for table in tables if table.rows]


def by_set(report: Figures) -> list[tuple[str, str, Figures]]:
    """(set, detector, figures), with each set's detectors side by side."""
    rows = [
        (name, detector["detector"], figures)
        for detector in report["detectors"]
        for name, figures in detector["sets"].items()
    ]
    return sorted(rows, key=lambda row: row[0])


def count_of(share: Figures) -> str:
    """Such as "19 of 31"."""
    return f"{share['count']} of {share['of']}" if share["of"] else NOTHING


def number(value: float | None, unit: str = "") -> str:
    """A figure to one decimal place."""
    return NOTHING if value is None else f"{value:.1f}{unit}"


def _seizures(report: Figures) -> TextTable:
    header = ["Set", "Detector", "Caught", "Share (95% CI)", "Tonic-clonic", "Median delay"]
    rows = [
        [
            name,
            detector,
            count_of(figures["caught"]),
            "{:.0%} ({:.0%}-{:.0%})".format(caught["share"], *caught["interval"]),
            count_of(figures["tonic_clonic_caught"]),
            number(figures["median_delay"], " s"),
            count_of(figures["early"]),
        ]
        for name, detector, figures in by_set(report)
        if (caught := figures["caught"])["of"]
    ]
    return TextTable("Seizures", [*header, f"Over {EARLY:.0f} s early"], rows)


def _false_alarms(report: Figures) -> TextTable:
    header = ["Set", "Detector", "Files", "Hours", "False alarms", "Per 24 h", "Unsplit, per 24 h"]
    rows = [
        [
            name,
            detector,
            str(figures["recordings"]),
            number(figures["hours"]),
            str(figures["false_alarms"]),
            number(figures["false_alarms_per_24h"]),
            number(figures["false_alerts_per_24h"]),
        ]
        for name, detector, figures in by_set(report)
    ]
    return TextTable("False alarms", header, rows)


def _activities(report: Figures) -> TextTable:
    """Only activities in which something alarmed, of sets that have several."""
    rows = [
        (name, activity, detector, own)
        for name, detector, figures in by_set(report)
        if len(figures["activities"]) > 1
        for activity, own in figures["activities"].items()
    ]
    alarms: Counter[tuple[str, str]] = Counter()
    for name, activity, _, own in rows:
        alarms[name, activity] += own["false_alarms"]
    rows.sort(key=lambda row: (row[0], -alarms[row[:2]], row[1]))
    return TextTable(
        "False alarms by activity",
        ["Set", "Activity", "Detector", "Hours", "False alarms", "Per 24 h"],
        [
            [
                name,
                activity,
                detector,
                f"{own['hours']:.2f}",
                str(own["false_alarms"]),
                number(own["false_alarms_per_24h"]),
            ]
            for name, activity, detector, own in rows
            if alarms[name, activity]
        ],
        labels=3,
    )


def _skipped(report: Figures) -> TextTable:
    counts = Counter(
        (skip["set"], detector["detector"], skip["reason"])
        for detector in report["detectors"]
        for skip in detector["skipped"]
    )
    rows = [[*key, str(count)] for key, count in sorted(counts.items())]
    return TextTable("Not scored", ["Set", "Detector", "Reason", "Files"], rows, labels=3)
