"""Clusters: as many seizures within as many hours as the patient's record says."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from math import ceil

from patients.models import Patient
from portal.history.days import midnight
from portal.history.entries import TIMED, EpisodeSummary, total

#: The earliest and latest second at which an entry can have begun, its count, and its index.
_Span = tuple[float, float, int, int]


@dataclass
class Cluster:
    entries: list[EpisodeSummary]

    @property
    def first(self) -> date:
        return self.entries[0].day

    @property
    def count(self) -> int:
        return total(self.entries)


def find(patient: Patient, entries: Sequence[EpisodeSummary]) -> list[Cluster]:
    """The clusters in sorted entries. Overlapping ones are merged.

    Seizures with no time of day make a cluster only if they would at whatever hours they came.
    """
    if total(entries) < patient.cluster_count:
        return []
    timed, untimed = list[_Span](), list[_Span]()
    for index, entry in enumerate(entries):
        if entry.timing == TIMED:
            timed.append((entry.at, entry.at, entry.count, index))
        else:
            starts = midnight(patient, entry.day).timestamp()
            untimed.append((starts, starts + 86400, entry.count, index))
    runs = list(_close_together(patient, timed))
    if untimed:
        runs += _crowded_days(patient, entries)
        runs += _close_together(patient, sorted(timed + untimed))
    merged: list[list[int]] = []
    for first, last in sorted(runs):
        if not merged or first > merged[-1][1]:
            merged.append([first, last])
        elif last > merged[-1][1]:
            merged[-1][1] = last
    return [Cluster(list(entries[first : last + 1])) for first, last in merged]


def _close_together(patient: Patient, spans: list[_Span]) -> Iterator[tuple[int, int]]:
    """The first and last index of each run that holds enough seizures within the hours."""
    seconds, enough = patient.cluster_hours * 3600, patient.cluster_count
    first, held, latest = 0, 0, float("-inf")
    for last, (_, ends, count, index) in enumerate(spans):
        held += count
        if ends > latest:
            latest = ends
        while first <= last and latest - spans[first][0] > seconds:
            held -= spans[first][2]
            first += 1
        if held >= enough:
            other = spans[first][3]
            yield (other, index) if other < index else (index, other)


def _crowded_days(patient: Patient, entries: Sequence[EpisodeSummary]) -> Iterator[tuple[int, int]]:
    """The days with too many seizures to spread out so that no cluster is left."""
    most, first = (patient.cluster_count - 1) * ceil(24 / patient.cluster_hours), 0
    for _, group in groupby(entries, key=lambda entry: entry.day):
        own = list(group)
        if total(own) > most:
            yield first, first + len(own) - 1
        first += len(own)
