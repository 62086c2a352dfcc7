"""From each recording's score to the figures that are reported, as plain data."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from math import fsum, sqrt
from statistics import median
from typing import Any

from biosignals.scoring.candidates import Candidate
from biosignals.scoring.scores import RecordingScore, Skipped, Trial

Figures = dict[str, Any]
#: The delay, or None for a miss, by seizure (its episode and its place there) and then by try.
_Tries = dict[tuple[str, int], dict[int, float | None]]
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
        "skipped": _skipped(results),
        "under_loss": {
            name: _summarise_trials(trials)
            for name, own in by_set.items()
            if (trials := [trial for score in own for trial in score.trials])
        },
    }


def figures_in_life(planted: Sequence[Trial | Skipped], lived: Sequence[RecordingScore]) -> Figures:
    """The seizures that were planted in a life, beside the false alarms of that same life."""
    false_alarms = sum(len(score.match.false_alarms) for score in lived)
    return {
        **_summarise_trials([trial for trial in planted if isinstance(trial, Trial)]),
        **_rate(false_alarms, sum(score.seconds for score in lived)),
        "skipped": _skipped(planted),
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
        "from_rest": any(score.from_rest for score in scores),
    }


def wilson_interval(count: float, of: int) -> tuple[float, float]:
    """The 95% Wilson score interval of a share, which stays sound for few seizures."""
    centre = count + _Z**2 / 2
    spread = _Z * sqrt(count * (of - count) / of + _Z**2 / 4)
    return max(0.0, (centre - spread) / (of + _Z**2)), min(1.0, (centre + spread) / (of + _Z**2))


def _summarise_trials(trials: Sequence[Trial]) -> Figures:
    """The figures of seizures that were each tried several times, and of the same without loss."""
    tonic_clonic = {trial.episode for trial in trials if trial.tonic_clonic}
    received = _earliest((trial, trial.delays) for trial in trials)
    whole = _earliest((trial, trial.lossless or []) for trial in trials)
    kept = [
        [received[seizure][number] is not None for number in caught]
        for seizure, own in whole.items()
        if (caught := [number for number, delay in own.items() if delay is not None])
    ]
    return {
        **_catches(received, tonic_clonic),
        "lossless": _catches(whole, tonic_clonic) if whole else None,
        "kept": _ratio(sum(map(sum, kept)), sum(map(len, kept))),
    }


def _earliest(outcomes: Iterable[tuple[Trial, list[float | None]]]) -> _Tries:
    """Clips of one episode count once in each try, with the shortest of their delays."""
    tries: _Tries = defaultdict(dict)
    for trial, delays in outcomes:
        for index, delay in enumerate(delays):
            own = tries[trial.episode, index]
            found = [each for each in (own.get(trial.number), delay) if each is not None]
            own[trial.number] = min(found, default=None)
    return tries


def _catches(tries: _Tries, tonic_clonic: set[str]) -> Figures:
    """A seizure counts as the share of its tries that caught it.

    So an interval rests on the number of seizures, and repeating them cannot narrow it.
    """
    shares = {
        seizure: sum(delay is not None for delay in own.values()) / len(own)
        for seizure, own in tries.items()
    }
    severe = [share for (episode, _), share in shares.items() if episode in tonic_clonic]
    delays = [delay for own in tries.values() for delay in own.values() if delay is not None]
    return {
        "caught": _share(round(fsum(shares.values()), 4), len(shares)),
        "tonic_clonic_caught": _share(round(fsum(severe), 4), len(severe)),
        "median_delay": round(median(delays), 2) if delays else None,
        "episodes": {
            f"{episode}#{index + 1}" if index else episode: round(share, 4)
            for (episode, index), share in sorted(shares.items())
        },
    }


def _skipped(results: Iterable[object]) -> list[Figures]:
    return [
        {"file": str(result.source.path), "set": result.source.set, "reason": result.reason}
        for result in dict.fromkeys(each for each in results if isinstance(each, Skipped))
    ]


def _share(count: float, of: int) -> Figures:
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
