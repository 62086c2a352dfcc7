"""``fall`` on staged falls and in daily life: python -m benchmarks.falls DATA.

A trial of ``falls`` ends a few seconds after the fall, so its last posture is held for a minute.
That takes for granted that the wearer stays down. The trials of daily movements are held too.
"""

import argparse
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from biosignals import Recording, Signal, detect, make_detector, read
from biosignals.detector import Detector
from biosignals.features.motion import magnitude
from biosignals.recording import Array

#: These people played no part in the first design. Their misses then led to one change.
SET_ASIDE = {"uma-02", "uma-07", "uma-11", "uma-15", "nurse-6D", "nurse-94", "nurse-E4"}
LIVES = ("work-shifts", "nights", "activities", "exercise", "sports", "chores")
#: A fall is caught if the alarm comes within this many seconds of its highest peak.
WITHIN = 45.0
_HELD_SECONDS, _NOISE, _LIFE_SECONDS = 60, 0.01, 60
_GRID = [
    {"force": force, "still": still}
    for force, still in product((0.7, 0.8, 0.85, 0.9, 1.0), (0.07, 0.1, 0.15))
]

Change = Callable[[Signal], Signal]


@dataclass(frozen=True)
class Trial:
    """One staged fall or daily movement. ``impact`` is the time of its highest peak."""

    group: str
    name: str
    motion: Signal
    impact: float

    @property
    def is_fall(self) -> bool:
        return self.name.startswith("fall")


def trials_in(folder: Path) -> Iterator[Trial]:
    for recording in recordings_in(folder):
        for start, end, name in recording.segments:
            motion = recording.signals["acc"].between(start, end)
            values = motion.values[np.isfinite(motion.values).all(axis=1)]
            impact = magnitude(values).argmax() / motion.hz
            yield Trial(recording.group, name, Signal("acc", motion.hz, values), impact)


def recordings_in(folder: Path) -> list[Recording]:
    return [read(path) for path in sorted(folder.glob("*.npz"))]


def held(motion: Signal, rng: np.random.Generator, noise: float = _NOISE) -> Signal:
    """A trial, and then the mean of its last half second with a sensor's noise, in g."""
    posture = motion.values[-round(motion.hz / 2) :].mean(axis=0)
    lying = posture + rng.normal(0, noise, (round(_HELD_SECONDS * motion.hz), 3))
    return replace(motion, values=np.vstack([motion.values, lying]))


def resampled(motion: Signal, hz: float) -> Signal:
    old = np.arange(len(motion.values)) / motion.hz
    new = np.arange(0, old[-1], 1 / hz)
    values = np.column_stack([np.interp(new, old, axis) for axis in motion.values.T])
    return replace(motion, hz=hz, values=values)


def as_magnitude(motion: Signal) -> Signal:
    return replace(motion, name="acc_mag", values=magnitude(motion.values))


def clipped(motion: Signal) -> Signal:
    return replace(motion, values=motion.values.clip(-2, 2))


def with_loss(motion: Signal, share: float, seconds: float, rng: np.random.Generator) -> Signal:
    window = (np.arange(len(motion.values)) / motion.hz / seconds + rng.random()).astype(int)
    lost = (rng.random(window[-1] + 1) < share)[window]
    return replace(motion, values=np.where(lost[:, None], np.nan, motion.values))


def after(motion: Signal, lives: Sequence[Signal], rng: np.random.Generator) -> Signal:
    """A trial straight after a random minute of daily life, which takes the negative times."""
    life = lives[rng.integers(len(lives))]
    start = rng.uniform(life.start, life.end - _LIFE_SECONDS)
    past: Array = resampled(life.between(start, start + _LIFE_SECONDS), motion.hz).values
    return replace(motion, values=np.vstack([past, motion.values]), start=-len(past) / motion.hz)


def alarms(motion: Signal, detector: Detector[Any]) -> list[float]:
    recording = Recording({motion.name: replace(motion, start=0)})
    return [event.alarm + motion.start for event in detect(recording, detector)]


def is_caught(trial: Trial, motion: Signal, detector: Detector[Any]) -> bool:
    return any(0 <= at - trial.impact <= WITHIN for at in alarms(motion, detector))


def days_of(motion: Signal) -> float:
    return float(np.isfinite(motion.values[:, 0]).sum() / motion.hz / 86400)


def print_catches(falls: Sequence[Trial], shifts: Sequence[Signal]) -> None:
    rng, detector = np.random.default_rng(0), make_detector("fall")

    def turned(motion: Signal) -> Signal:
        return replace(motion, values=Rotation.random(rng=rng).apply(motion.values))

    def usual(change: Change) -> Change:
        return lambda motion: change(held(motion, rng))

    ways: dict[str, Change] = {
        "as recorded, at 20 Hz": lambda motion: held(motion, rng),
        "held exactly flat": lambda motion: held(motion, rng, 0),
        "held with 0.04 g of noise": lambda motion: held(motion, rng, 0.04),
        "at 25 Hz": usual(lambda motion: resampled(motion, 25)),
        "at 50 Hz": usual(lambda motion: resampled(motion, 50)),
        "at 100 Hz": usual(lambda motion: resampled(motion, 100)),
        "at 10 Hz": usual(lambda motion: resampled(motion, 10)),
        "turned at random": usual(turned),
        "after a minute of work-shifts": usual(lambda motion: after(motion, shifts, rng)),
        "clipped at 2 g": usual(clipped),
        "clipped at 2 g, at 32 Hz": usual(lambda motion: clipped(resampled(motion, 32))),
        "as a magnitude": usual(as_magnitude),
        "as a magnitude, clipped at 2 g": usual(lambda motion: as_magnitude(clipped(motion))),
        "10% of 0.2 s windows lost": usual(lambda motion: with_loss(motion, 0.1, 0.2, rng)),
        "20% of 1 s windows lost": usual(lambda motion: with_loss(motion, 0.2, 1, rng)),
        "20% of 5 s windows lost": usual(lambda motion: with_loss(motion, 0.2, 5, rng)),
    }
    for way, change in ways.items():
        caught = [fall for fall in falls if is_caught(fall, change(fall.motion), detector)]
        parts = []
        for title, aside in ("design", False), ("set aside", True):
            hits, total = (
                sum((fall.group in SET_ASIDE) == aside for fall in some) for some in (caught, falls)
            )
            parts.append(f"{title} {hits} of {total} ({hits / max(total, 1):.0%})")
        print(f"caught, {way}: {', '.join(parts)}")
    hits = Counter(f.group for f in falls if is_caught(f, held(f.motion, rng), detector))
    totals = Counter(fall.group for fall in falls)
    print("caught, by person:", ", ".join(f"{hits[who]} of {n}" for who, n in totals.items()))


def print_false_alarms(name: str, motions: Sequence[Signal]) -> None:
    detector, days = make_detector("fall"), sum(map(days_of, motions))
    axes = sum(len(alarms(motion, detector)) for motion in motions)
    size = sum(len(alarms(as_magnitude(motion), detector)) for motion in motions)
    print(
        f"false alarms, {name}, {days * 24:.0f} h: {axes} ({axes / days:.1f} a day),",
        f"as a magnitude {size} ({size / days:.1f} a day)",
    )


def print_daily_movements(name: str, trials: Sequence[Trial]) -> None:
    rng, detector = np.random.default_rng(0), make_detector("fall")
    motions = [(trial.name, held(trial.motion, rng)) for trial in trials]
    axes = Counter(name for name, motion in motions if alarms(motion, detector))
    size = Counter(name for name, motion in motions if alarms(as_magnitude(motion), detector))
    print(
        f"daily movements of {name}, held, that alarm: {axes.total()} of {len(trials)}",
        f"{dict(axes)}, as a magnitude {size.total()} {dict(size)}",
    )


def print_cross_validation(falls: Sequence[Trial], shifts: Sequence[Recording]) -> None:
    """Score each person with the parameters that catch most of the others' falls at 1 a day."""
    rng = np.random.default_rng(0)
    motions = [held(fall.motion, rng) for fall in falls]
    days: Counter[str] = Counter()
    for shift in shifts:
        days[shift.group] += days_of(shift.signals["acc"])  # type: ignore[assignment]
    results = []
    for parameters in _GRID:
        detector = make_detector("fall", parameters)
        pairs = zip(falls, motions, strict=True)
        caught = Counter(fall.group for fall, motion in pairs if is_caught(fall, motion, detector))
        false = Counter(shift.group for shift in shifts for _ in detect(shift, detector))
        results.append((caught, false))
        rate = false.total() / days.total()
        print(f"{parameters}: {caught.total()} of {len(falls)} caught, {rate:.1f} a day")
    people, nurses = sorted({fall.group for fall in falls}), sorted(days)
    hits = false_alarms = 0
    for fold in range(folds := min(len(people), len(nurses))):
        out = {*people[fold::folds], *nurses[fold::folds]}

        def others(counts: Counter[str], out: set[str] = out) -> float:
            return sum(count for group, count in counts.items() if group not in out)

        quiet = [result for result in results if others(result[1]) <= others(days)]
        caught, false = max(quiet or results[-1:], key=lambda r: (others(r[0]), -others(r[1])))
        hits += sum(caught[group] for group in out)
        false_alarms += sum(false[group] for group in out)
    rate = false_alarms / days.total()
    print(f"cross-validated in {folds} folds: {hits} of {len(falls)} caught, {rate:.1f} a day")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    trials, shifts = list(trials_in(data / "falls")), recordings_in(data / LIVES[0])
    falls = [trial for trial in trials if trial.is_fall]
    print_catches(falls, [shift.signals["acc"] for shift in shifts])
    for title, aside in ("design", False), ("set aside", True):
        own = [shift.signals["acc"] for shift in shifts if (shift.group in SET_ASIDE) == aside]
        print_false_alarms(f"{LIVES[0]}, {title}", own)
    for name in LIVES[1:]:
        print_false_alarms(name, [life.signals["acc"] for life in recordings_in(data / name)])
    print_daily_movements("falls", [trial for trial in trials if not trial.is_fall])
    print_daily_movements("sports", list(trials_in(data / "sports")))
    print_cross_validation(falls, shifts)


if __name__ == "__main__":
    main()
