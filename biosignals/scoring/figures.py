"""From each recording's score to the figures that are reported, as plain data."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from math import sqrt
from statistics import median
from typing import Any

from biosignals.scoring.candidates import Candidate
from biosignals.scoring.scores import RecordingScore, Skipped

Figures = dict[str, Any]
_Z = 1.959964  # the normal quantile for 95%


def figures_for(candidate: Candidate, results: Sequence[RecordingScore | Skipped]) -> Figures:
    """One detector's part of the report: in total, by set, by activity and by recording."""
    scores = [result for result in results if isinstance(result, RecordingScore)]
    by_set: dict[str, list[RecordingScore]] = defaultdict(list)
    for score in scores:
        by_set[score.source.set].append(score)
    return {
        "detector": candidate.title,
        "parameters": candidate.build().parameters.model_dump(mode="json"),
        "trained_per_patient": candidate.needs_training,
        "total": summarise(scores),
        "sets": {
            name: {**summarise(own), "activities": _by_activity(own)}
            for name, own in by_set.items()
        },
        "recordings": [_describe(score) for score in scores],
        "skipped": [
            {"file": str(result.source.path), "set": result.source.set, "reason": result.reason}
            for result in results
            if isinstance(result, Skipped)
        ],
    }


def summarise(scores: Sequence[RecordingScore]) -> Figures:
    """The figures of some recordings taken together. Clips of one episode count once."""
    alarms_after: dict[tuple[str, int], list[float]] = {}
    tonic_clonic = set()
    for score in scores:
        for index, delay in enumerate(score.match.delays):
            episode = (score.episode, index)
            alarms_after.setdefault(episode, []).extend([] if delay is None else [delay])
            if score.tonic_clonic:
                tonic_clonic.add(episode)
    delays = sorted(round(min(own), 2) for own in alarms_after.values() if own)
    early_flags = [score.early for score in scores if score.early is not None]
    seconds = sum(score.seconds for score in scores)
    false_alarms = sum(len(score.match.false_alarms) for score in scores)
    false_alerts = sum(score.match.false_alerts for score in scores)
    return {
        "recordings": len(scores),
        **_rate(false_alarms, seconds),
        "false_alerts": false_alerts,
        "false_alerts_per_24h": _per_day(false_alerts, seconds),
        "caught": _share(len(delays), len(alarms_after)),
        "tonic_clonic_caught": _share(
            sum(bool(alarms_after[episode]) for episode in tonic_clonic), len(tonic_clonic)
        ),
        "median_delay": round(median(delays), 2) if delays else None,
        "delays": delays,
        "early": _share(sum(early_flags), len(early_flags)),
        "szcore": _szcore(scores, false_alarms),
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


def _szcore(scores: Sequence[RecordingScore], false_alarms: int) -> Figures:
    """As other work reports them: every clip, and every five minutes of a seizure, by itself."""
    events = sum(score.match.reference_events for score in scores)
    found = sum(score.match.true_positives for score in scores)
    return {
        "reference_events": events,
        "true_positives": found,
        "sensitivity": _ratio(found, events),
        "precision": _ratio(found, found + false_alarms),
        "f1": _ratio(2 * found, events + found + false_alarms),
    }


def _by_activity(scores: Sequence[RecordingScore]) -> Figures:
    seconds: dict[str, float] = defaultdict(float)
    alarms: Counter[str] = Counter()
    for score in scores:
        alarms += score.activity_alarms
        for name, own in score.activity_seconds.items():
            seconds[name] += own
    return {name: _rate(alarms[name], own) for name, own in sorted(seconds.items()) if own}


def _describe(score: RecordingScore) -> Figures:
    return {
        "file": str(score.source.path),
        "set": score.source.set,
        "part": score.source.part,
        "subject": score.subject,
        "events": [asdict(event) for event in score.events],
        "delays": score.match.delays,
        "false_alarms": score.match.false_alarms,
        "early": score.early,
    }
