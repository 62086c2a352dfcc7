"""Simulated signals that hold chosen levels: a calm minute, then a scene."""

from itertools import pairwise

import numpy as np

from biosignals import Recording, Signal, detect, make_detector
from biosignals.events import verdicts_on
from biosignals.runner import Run

RATES = {"acc": 25, "eda": 4, "emg": 200, "emg_envelope": 10, "ppg": 64}


def steps(name, *stages, hz=None):
    """A signal from (seconds, level) stages. Raw signals get a wave that measures that level."""
    hz = hz or RATES.get(name, 1)
    levels = np.concatenate([np.full(round(s * hz), level, float) for s, level in stages])
    t = np.arange(len(levels)) / hz
    if name == "acc":  # the level is the spread of the magnitude, with jerks at 4 Hz
        jerks = np.sqrt(2) * levels * np.sin(2 * np.pi * 4 * t)
        return Signal(name, hz, np.column_stack([0 * t, 0 * t, 1 + jerks]))
    if name == "emg" and hz >= 100:  # the level is both the RMS and the envelope
        return Signal(name, hz, levels * (-1) ** np.arange(len(t)))
    if name == "ppg":  # the level is the pulse
        phase = 2 * np.pi * np.cumsum(levels / 60) / hz
        return Signal(name, hz, 500 + np.sin(phase) + 0.3 * np.sin(2 * phase))
    return Signal(name, hz, levels)


def recording(*signals):
    return Recording({signal.name: signal for signal in signals})


def scene(seconds=30, **levels):
    """Each signal at its (calm, later) levels: a minute of the first, then the second."""
    return recording(*(steps(name, (60, a), (seconds, b)) for name, (a, b) in levels.items()))


def events(name, signals, resting=None, **parameters):
    return detect(signals, make_detector(name, parameters, resting=resting))


def feed_verdicts(detector, signals, every, hz, seed=0):
    """The verdicts when each signal is sent a sample at a time, unevenly, as a slow board does."""
    random, samples = np.random.default_rng(seed), []
    for signal in signals.signals.values():
        times = np.cumsum(random.uniform(0.7, 1.3, int(signal.end)) * every)
        samples += [
            Signal(signal.name, hz, signal.values[[int(time * signal.hz)]], 1.8e9 + time)
            for time in times[times < signal.end]
        ]
    run = Run(detector)
    return [v for sample in sorted(samples, key=lambda s: s.start) for v in run.feed([sample])]


def assert_same_however_cut(detector, signals, seed, state_bytes=3000):
    """Cut at random, send some windows twice, and restart after each."""
    random = np.random.default_rng(seed)
    expected = list(verdicts_on(signals, Run(detector)))
    run, verdicts = Run(detector), []
    cuts = np.sort(random.uniform(0, signals.seconds, random.choice([5, 40, 300])))
    for start, end in pairwise([0, *cuts, signals.seconds]):
        for _ in range(random.integers(1, 3)):
            verdicts += run.feed(s.between(start, end) for s in signals.signals.values())
        assert len(run.dumps()) < state_bytes
        run = Run.loads(detector, run.dumps())
    assert verdicts == expected
    assert any(verdict.level for verdict in expected)
