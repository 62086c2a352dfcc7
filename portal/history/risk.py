"""A patient's hours of risk, in figures and in words. Detection never reads them."""

from datetime import datetime, time
from itertools import islice

import numpy as np

from portal.history.entries import EpisodeSummary
from portal.history.periods import Period
from portal.history.words import percent
from portal.statistics import hours

#: Only this many of the latest entries are used, since a pattern can change over the years.
MOST_ENTRIES = 1000


class HoursOfRisk:
    """When in the day a period's seizures were likeliest. It is ``shown`` if it beat chance."""

    caution = "No hour is safe: a seizure can come at any time. This never changes detection."

    def __init__(self, period: Period) -> None:
        zone, spans = period.patient.zone, period.history.spans
        latest = list(islice(filter(_has_true_time, reversed(period.confirmed)), MOST_ENTRIES))
        edges = [_in_hours(at.astimezone(zone)) for span in spans for at in span] if latest else []
        # The hour that autumn repeats would otherwise put the edges out of order.
        monitored = np.maximum.accumulate(np.array(edges, float)).reshape(-1, 2)
        times = np.array([_in_hours(entry.onset) for entry in latest], float)
        # When a device recorded outside monitored time is unknown, so it cannot be allowed for.
        by_device = np.array([entry.device_id is not None for entry in latest], bool)
        times = np.sort(times[~by_device | hours.is_monitored(times, monitored)])
        self.pattern = hours.pattern(times, monitored)
        self.shown = bool(self.pattern and self.pattern.beats_chance)
        self.hours = self.pattern.hours if self.pattern and self.shown else []
        self.tested = round(self.pattern.tested) if self.pattern else 0
        self._by_device = bool(hours.is_monitored(times, monitored).any())

    @property
    def when(self) -> str:
        """The hours as, for example, "22:00 to 02:00 and 06:00 to 08:00"."""
        runs = []
        for start in (hour for hour in self.hours if (hour - 1) % 24 not in self.hours):
            end = next(
                hour % 24 for hour in range(start, start + 24) if hour % 24 not in self.hours
            )
            runs.append(f"{start:02}:00 to {end:02}:00")
        return " and ".join(runs)

    @property
    def finding(self) -> str:
        """The hours, or why none are shown."""
        if self.shown:
            return f"Seizures have been likeliest from {self.when}."
        if self.tested < hours.LEAST_TESTED:
            needed = hours.LEAST_TESTED + hours.LEAST_FITTED
            return f"Too early to name any hours: it takes timed seizures on about {needed} days."
        return "No hours are named: earlier days have not foretold later ones better than luck."

    @property
    def track_record(self) -> str:
        if not (self.pattern and self.shown):
            return ""
        return (
            f"Hours chosen from earlier days alone held {percent(self.pattern.hits)} of later "
            f"seizures, where chance gives {percent(self.pattern.chance)}."
        )

    @property
    def evidence(self) -> str:
        """The test behind the track record, for a doctor."""
        if not self.pattern or self.tested < hours.LEAST_TESTED:
            return ""
        p_value = self.pattern.p_value
        return (
            f"AUC {self.pattern.auc:.2f} (chance is 0.50) on {self.tested} seizures or clusters, "
            f"p {'< 0.001' if p_value < 0.001 else f'= {p_value:.3f}'}."
        )

    @property
    def limit(self) -> str:
        if self._by_device:
            return "Monitored and unmonitored hours are not compared with each other."
        return "A diary misses seizures that nobody saw, as in sleep."


def _has_true_time(entry: EpisodeSummary) -> bool:
    """An upload covers only its own hours, and a diary often writes 00:00 for an unknown time."""
    stand_in = entry.source == "diary" and entry.onset.time() == time()
    return entry.timed and entry.source != "upload" and not stand_in


def _in_hours(local: datetime) -> float:
    return local.toordinal() * 24 + local.hour + local.minute / 60 + local.second / 3600
