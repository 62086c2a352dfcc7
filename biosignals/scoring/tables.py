"""A report's figures as tables of text, for the terminal and for the HTML page alike."""

from collections import Counter
from dataclasses import dataclass

from biosignals.scoring.figures import Figures
from biosignals.scoring.scores import EARLY

NOTHING = "-"
FROM_REST = (
    "Clips of motion are scored here as they are, which is from rest: no daily life came before "
    "them. To set a sensitivity beside a life's false alarms, use --plant."
)


@dataclass(frozen=True)
class TextTable:
    """Rows of text. The first ``labels`` columns are names, and the others figures."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 2
    #: What a reader must know to read the figures rightly.
    note: str = ""


def tables_of(report: Figures) -> list[TextTable]:
    """Every table that has something in it."""
    makers = [_planted, _kept, _seizures, _false_alarms, _activities, _skipped]
    return [table for make in makers if (table := make(report)).rows]


def conditions_of(report: Figures) -> str:
    """What was done to every recording before it was scored, or "" if nothing was."""
    sentences = []
    if report["sum_axes"]:
        sentences.append("Motion was converted to |x| + |y| + |z|.")
    if report["magnitude"]:
        sentences.append("Motion was converted to its magnitude.")
    if drop := report["drop"]:
        sentences.append(
            f"{100 * drop['share']:g}% of {drop['window']:g} s windows were dropped at random "
            f"(seed {report['seed']}). Hours include them."
        )
    return " ".join(sentences)


def by_set(report: Figures, part: str = "sets") -> list[tuple[str, str, Figures]]:
    """(set, detector, figures) from a part of the report, with detectors side by side."""
    rows = [
        (name, detector["detector"], figures)
        for detector in report["detectors"]
        for name, figures in detector[part].items()
    ]
    return sorted(rows, key=lambda row: row[0])


def count_of(share: Figures) -> str:
    """Such as "19 of 31"."""
    return f"{round(share['count'], 1):g} of {share['of']}" if share["of"] else NOTHING


def number(value: float | None, unit: str = "") -> str:
    """A figure to one decimal place."""
    return NOTHING if value is None else f"{value:.1f}{unit}"


def _with_interval(share: Figures) -> str:
    return "{:.0%} ({:.0%}-{:.0%})".format(share["share"], *share["interval"])


def _percent(share: float | None) -> str:
    return NOTHING if share is None else f"{share:.0%}"


def _share_and_count(share: Figures) -> str:
    return f"{share['share']:.0%} ({count_of(share)})" if share["of"] else NOTHING


def _planted(report: Figures) -> TextTable:
    header = ["Life", "Detector", "Caught", "Share (95% CI)", "Tonic-clonic", "Median delay"]
    rows = [
        [
            life,
            detector,
            count_of(figures["caught"]),
            _with_interval(figures["caught"]),
            _share_and_count(figures["tonic_clonic_caught"]),
            number(figures["median_delay"], " s"),
            number(figures["false_alarms_per_24h"]),
        ]
        for life, detector, figures in by_set(report, "planted")
        if figures["caught"]["of"]
    ]
    note = (
        f"Each episode followed ten minutes of the life, at {report['repeats']} random moments "
        f"(seed {report['seed']}). Counts are averages."
    )
    header.append("False alarms per 24 h")
    return TextTable("Seizures planted in daily life", header, rows, note=note)


def _kept(report: Figures) -> TextTable:
    rows = [
        [
            place.format(name),
            detector,
            _share_and_count(figures["lossless"]["caught"]),
            _share_and_count(figures["caught"]),
            _percent(figures["kept"]),
            number(figures["median_delay"], " s"),
        ]
        for part, place in [("planted", "planted in {}"), ("under_loss", "{}, as recorded")]
        for name, detector, figures in by_set(report, part)
        if figures["lossless"]
    ]
    header = ["Seizures", "Detector", "Without loss", "With loss", "Catches kept", "Median delay"]
    note = (
        f"Each clip's loss was drawn {report['repeats']} times. "
        "A catch is kept if the same seizure is caught both without the loss and with it."
    )
    return TextTable("Seizures under loss", header, rows, note=note)


def _seizures(report: Figures) -> TextTable:
    header = ["Set", "Detector", "Caught", "Share (95% CI)", "Tonic-clonic", "Median delay"]
    rows = [
        [
            name,
            detector,
            count_of(figures["caught"]),
            _with_interval(figures["caught"]),
            count_of(figures["tonic_clonic_caught"]),
            number(figures["median_delay"], " s"),
            count_of(figures["early"]),
        ]
        for name, detector, figures in by_set(report)
        if figures["caught"]["of"]
    ]
    note = FROM_REST if any(figures["from_rest"] for *_, figures in by_set(report)) else ""
    return TextTable("Seizures", [*header, f"Over {EARLY:.0f} s early"], rows, note=note)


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
    counts.update(
        (f"{skip['set']} in {life}", detector, skip["reason"])
        for life, detector, figures in by_set(report, "planted")
        for skip in figures["skipped"]
    )
    rows = [[*key, str(count)] for key, count in sorted(counts.items())]
    return TextTable("Not scored", ["Set", "Detector", "Reason", "Files"], rows, labels=3)
