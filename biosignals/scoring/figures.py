"""From outcomes to the figures that are reported, as plain data."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from math import sqrt
from statistics import median
from typing import Any

from biosignals.scoring.candidates import Candidate
from biosignals.scoring.scores import Outcome, Skip

Figures = dict[str, Any]
_Z = 1.959964  # the normal quantile for 95%


def figures_for(candidate: Candidate, results: Sequence[Outcome | Skip]) -> Figures:
    """One detector's part of the report: in total, by set, by activity and by recording."""
    outcomes = [result for result in results if isinstance(result, Outcome)]
    by_set: dict[str, list[Outcome]] = defaultdict(list)
    for outcome in outcomes:
        by_set[outcome.source.set].append(outcome)
    return {
        "detector": candidate.title,
        "parameters": candidate.build().parameters.model_dump(mode="json"),
        "trained_per_patient": candidate.needs_training,
        "total": summarise(outcomes),
        "sets": {
            name: {**summarise(own), "activities": _by_activity(own)}
            for name, own in by_set.items()
        },
        "recordings": [_describe(outcome) for outcome in outcomes],
        "skipped": [
            {"file": str(result.source.path), "set": result.source.set, "reason": result.reason}
            for result in results
            if isinstance(result, Skip)
        ],
    }


def summarise(outcomes: Sequence[Outcome]) -> Figures:
    """The figures of some recordings taken together. Clips of one episode count once."""
    alarms_after: dict[tuple[str, int], list[float]] = {}
    tonic_clonic = set()
    for outcome in outcomes:
        for index, delay in enumerate(outcome.match.delays):
            episode = (outcome.episode, index)
            alarms_after.setdefault(episode, []).extend([] if delay is None else [delay])
            if outcome.tonic_clonic:
                tonic_clonic.add(episode)
    delays = sorted(round(min(own), 2) for own in alarms_after.values() if own)
    judged = [outcome.early for outcome in outcomes if outcome.early is not None]
    seconds = sum(outcome.seconds for outcome in outcomes)
    false_alarms = sum(len(outcome.match.false_alarms) for outcome in outcomes)
    false_alerts = sum(outcome.match.false_alerts for outcome in outcomes)
    return {
        "recordings": len(outcomes),
        **_rate(false_alarms, seconds),
        "false_alerts": false_alerts,
        "false_alerts_per_24h": _per_day(false_alerts, seconds),
        "caught": _share(len(delays), len(alarms_after)),
        "tonic_clonic_caught": _share(
            sum(bool(alarms_after[episode]) for episode in tonic_clonic), len(tonic_clonic)
        ),
        "median_delay": round(median(delays), 2) if delays else None,
        "delays": delays,
        "early": _share(sum(judged), len(judged)),
        "szcore": _szcore(outcomes, false_alarms),
    }


def wilson_interval(count: int, of: int) -> tuple[float, float]:
    """The 95% Wilson score interval of a share, which stays sound for few seizures."""
    centre = count + _Z**2 / 2
    spread = _Z * sqrt(count * (of - count) / of + _Z**2 / 4)
    return max(0.0, (centre - spread) / (of + _Z**2)), min(1.0, (centre + spread) / (of + _Z**2))


def _share(count: int, of: int) -> Figures:
    interval = [round(bound, 4) for bound in wilson_interval(count, of)] if of else None
    return {"count": count, "of": of, "share": _ratio(count, of), "interval": interval}


def _ratio(part: float, whole: float) -> float | None:
    return round(part / whole, 4) if whole else None


def _per_day(count: int, seconds: float) -> float | None:
    return _ratio(count * 86400, seconds)


def _rate(false_alarms: int, seconds: float) -> Figures:
    return {
        "hours": round(seconds / 3600, 4),
        "false_alarms": false_alarms,
        "false_alarms_per_24h": _per_day(false_alarms, seconds),
    }


def _szcore(outcomes: Sequence[Outcome], false_alarms: int) -> Figures:
    """As other work reports them: every clip, and every five minutes of a seizure, by itself."""
    events = sum(outcome.match.reference_events for outcome in outcomes)
    found = sum(outcome.match.true_positives for outcome in outcomes)
    return {
        "reference_events": events,
        "true_positives": found,
        "sensitivity": _ratio(found, events),
        "precision": _ratio(found, found + false_alarms),
        "f1": _ratio(2 * found, events + found + false_alarms),
    }


def _by_activity(outcomes: Sequence[Outcome]) -> Figures:
    seconds: dict[str, float] = defaultdict(float)
    alarms: Counter[str] = Counter()
    for outcome in outcomes:
        alarms += outcome.activity_alarms
        for name, own in outcome.activity_seconds.items():
            seconds[name] += own
    return {name: _rate(alarms[name], own) for name, own in sorted(seconds.items()) if own}


def _describe(outcome: Outcome) -> Figures:
    return {
        "file": str(outcome.source.path),
        "set": outcome.source.set,
        "part": outcome.source.part,
        "subject": outcome.subject,
        "events": [asdict(event) for event in outcome.events],
        "delays": outcome.match.delays,
        "false_alarms": outcome.match.false_alarms,
        "early": outcome.early,
    }
