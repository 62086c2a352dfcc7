"""Simulated examples. Two people's seizures do not span what seizures look like."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy.ndimage import uniform_filter1d
from scipy.signal import lfilter

from biosignals.detectors.fusion.training import examples
from biosignals.detectors.fusion.training.examples import TrainingExample
from biosignals.features.motion import magnitude, summed_axes
from biosignals.recording import Array
from biosignals.simulation import movement
from biosignals.simulation.convulsion import BEFORE, random_convulsion, unit_vector

_RATES = (16, 20, 25, 25, 32, 50, 100)


def textbook_convulsion(rng: Generator) -> TrainingExample:
    """The first 40 s of a convulsion, from perfectly regular to as uneven as a real one."""
    (hz, onset, t), irregularity = _timeline(40, rng), rng.random() ** 1.5
    convulsion = replace(
        random_convulsion(rng),
        jitter=0.16 * irregularity * rng.random(),
        first_rate=rng.uniform(4.2, 5.8),
        sharpness=np.exp(rng.uniform(-0.9, 0.9)),
        ring_rate=rng.uniform(4, 15),
        overtones=tuple(rng.choice([0, 1]) * (rng.normal(size=(3, 2)) @ [1, 1j]) / [3, 4, 6]),
    )
    convulsion = replace(
        convulsion,
        force=convulsion.force * rng.uniform(0.75, 1.1),
        tremor_force=_log_uniform(0.015, 0.7 * convulsion.force, rng),
    )
    moved = convulsion.movement(t, rng, noise=0) * rng.choice([-1, 1])
    if rng.random() < 0.3:  # The jerks take a few seconds to build up.
        since = t - convulsion.tonic_seconds
        moved *= np.where(since < 0, 1, (since / rng.uniform(1, 5)).clip(0.1, 1))[:, None]
    moved += rng.choice([0, 0.25]) * _lagging(moved, hz, rng)
    swell = 0.3 * irregularity * movement.wander(t, rng, rng.uniform(0.5, 6))
    moved *= np.exp(swell + rng.choice([0, 1]) * rng.uniform(-0.015, 0.015) * t.clip(0))[:, None]
    moved += _drifting(convulsion.gravity, t, 0.2 * irregularity * rng.random(), rng)
    moved += _earlier(t, rng)
    if rng.random() < 0.1:
        moved += movement.walking(t, rng) * (t[:, None] >= 0) * rng.random()
    due = (convulsion.tonic_seconds + 12, 40)
    return examples.seizure(_through_sensor(moved, rng), hz, onset, due, rng)


def steady_shake(rng: Generator) -> TrainingExample:
    """Hard shaking at one rate, faster than running, which should alarm as soon as it can."""
    hz, onset, t = _timeline(30, rng)
    rate, gravity = rng.uniform(3.4, min(8, 0.45 * hz)), unit_vector(rng.normal(size=3))
    cycles = rate * t + rng.choice([0, 0.1]) * movement.wander(t, rng, 5)
    shaking = _log_uniform(0.27, rng.choice([0.8, 8]), rng) * np.sin(2 * np.pi * cycles) * (t >= 0)
    axis = unit_vector(gravity + rng.choice([0, 1, 10]) * rng.normal(size=3))
    values = _through_sensor(np.outer(shaking, axis) + gravity + _earlier(t, rng), rng)
    first = rng.choice([11, 11, 15, 25])
    return examples.seizure(values, hz, onset, (first, first + 3), rng)


def uneven_convulsion(rng: Generator) -> TrainingExample:
    """A convulsion as a watch's magnitude shows it: often faint, with ragged jerks that fade."""
    (hz, onset, t), force = _timeline(45, rng), _log_uniform(0.2, 1.5, rng)
    convulsion = replace(
        random_convulsion(rng),
        seconds=rng.uniform(35, 80),
        tonic_seconds=rng.uniform(3, 18),
        first_rate=rng.uniform(3.5, 6),
        last_rate=rng.uniform(0.6, 1.6),
        force=force,
        shape=rng.choice(["damped", "damped", "swing", "pulse", "snap"]),
        sharpness=np.exp(rng.uniform(-0.6, 0.6)),
        ring_rate=rng.uniform(5, 12),
        jitter=rng.uniform(0.04, 0.2),
        axis=tuple(rng.normal(size=3)),
    )
    moved = convulsion.movement(t, rng, noise=0)
    tremor = _resonance(t, rng.uniform(4.5, min(9, 0.45 * hz)), rng.uniform(0.3, 2), rng)
    tonic = (t >= 0) & (t < convulsion.tonic_seconds)
    along = force * rng.uniform(0.035, 0.35) * unit_vector(convulsion.axis)
    moved[tonic] = np.outer(tremor[tonic], along)
    moved += 0.4 * rng.random() * _lagging(moved, hz, rng)
    envelope = uniform_filter1d(magnitude(moved), hz // 5)[:, None]
    moved += envelope * rng.normal(0, rng.uniform(0, 0.7), moved.shape)
    swell = 0.25 * movement.wander(t, rng, rng.uniform(1, 6))
    moved *= np.exp(swell + rng.uniform(-0.025, 0.005) * t.clip(0))[:, None]
    moved += _drifting(convulsion.gravity, t, 0.2 * rng.random(), rng)
    moved += rng.normal(0, _log_uniform(0.003, 0.02, rng), moved.shape)
    values = magnitude(moved) if rng.random() < 0.7 else summed_axes(moved)
    due = (convulsion.tonic_seconds + 10, convulsion.seconds)
    return examples.seizure(values, hz, onset, due, rng)


def uneven_shake(rng: Generator) -> TrainingExample:
    """Any lasting shaking from 3 to 7.5 Hz, as a magnitude, for seizures of a kind not recorded."""
    (hz, onset, t), rate = _timeline(rng.uniform(18, 45), rng), _log_uniform(3, 7.5, rng)
    if rng.random() < 0.5:
        wavering = rng.uniform(0.02, 0.12) * movement.wander(t, rng, rng.uniform(1, 4))
        turns = 2 * np.pi * np.cumsum(rate * np.exp(wavering - rng.uniform(0, 0.012) * t)) / hz
        wave = np.sin(turns) + rng.uniform(0, 0.6) * np.sin(2 * turns + rng.uniform(0, 2 * np.pi))
        wave += rng.normal(0, rng.uniform(0.07, 0.45), len(t))
    else:
        wave = _resonance(t, rate, rng.uniform(0.7, 5), rng)
    wave = wave / wave.std() + rng.uniform(0, 0.5) * movement.wander(t, rng, 0.4)
    swell = np.exp(rng.uniform(0.1, 0.4) * movement.wander(t, rng, rng.uniform(1, 5)))
    force = _log_uniform(0.09, 0.6, rng) * swell * (t / rng.uniform(0.5, 6)).clip(0, 1)
    values = np.abs(1 + force * wave + rng.normal(0, 0.006, len(t)))
    return examples.seizure(values, hz, onset, (12, 45), rng)


def harmless(rng: Generator) -> TrainingExample:
    """Walking, running, brushing or a noisy sensor, so that "simulated" does not mean "seizure"."""
    (hz, _, t), pace = _timeline(60, rng), rng.uniform(1.4, 2.95)
    kind = rng.choice(["gait", "swing", "brushing", "noise"], p=[0.4, 0.2, 0.15, 0.25])
    if kind == "gait":
        moved = movement.gait(t, rng, pace, force=0.1 * pace**2 * np.exp(rng.uniform(-0.8, 0.6)))
    elif kind == "swing":
        moved = np.outer(np.sin(2 * np.pi * pace * t), rng.normal(0, 0.06 * pace**2, 3))
    elif kind == "brushing":
        moved = movement.brushing(t, rng)
    else:
        moved = rng.normal(0, _log_uniform(0.008, 0.06, rng), (len(t), 3))
    values = _through_sensor(movement.DOWN + moved * (t[:, None] >= 0), rng)
    rows, _ = examples.rows_of(examples.perhaps_with_loss(values, hz, rng), hz)
    return TrainingExample(rows, weight=0.5)


def tremor(rng: Generator) -> TrainingExample:
    """Steady shaking that three axes show to be far weaker than a textbook convulsion."""
    (hz, _, t), gravity = _timeline(50, rng), unit_vector(rng.normal(size=3))
    wave = np.sin(2 * np.pi * rng.uniform(3, 12) * t) * (t >= 0) * _log_uniform(0.03, 0.14, rng)
    moved = np.outer(wave, unit_vector(rng.normal(size=3))) + gravity + _earlier(t, rng)
    rows, _ = examples.rows_of(moved + rng.normal(0, 0.005, moved.shape), hz)
    return TrainingExample(rows, weight=0.5)


def _timeline(seconds: float, rng: Generator) -> tuple[int, float, Array]:
    """A sensor's rate, when something begins, and each sample's time since then."""
    hz, onset = int(rng.choice(_RATES)), rng.uniform(0, rng.choice([6, 50, 50, 50]))
    return hz, onset, np.arange(round((onset + seconds) * hz)) / hz - onset


def _log_uniform(low: float, high: float, rng: Generator) -> float:
    return float(low * (high / low) ** rng.random())


def _resonance(t: Array, rate: float, width: float, rng: Generator) -> Array:
    """Noise with a spread of 1, whose power lies within about ``width`` Hz around ``rate``."""
    step = t[1] - t[0]
    decay = np.exp(-np.pi * width * step)
    feedback = [1, -2 * decay * np.cos(2 * np.pi * rate * step), decay**2]
    wave: Array = lfilter([1, 0, -1], feedback, rng.normal(size=len(t)))
    return wave / wave.std()


def _lagging(moved: Array, hz: int, rng: Generator) -> Array:
    """The same movement in a second direction, a moment later."""
    return np.roll(moved, rng.integers(0, 2 + hz // 12), axis=0) @ rng.normal(size=(3, 3))


def _drifting(gravity: tuple[float, ...], t: Array, amount: float, rng: Generator) -> Array:
    """Gravity on an arm that slowly turns."""
    seconds = rng.uniform(1, 8)
    turned = gravity + amount * np.column_stack([movement.wander(t, rng, seconds) for _ in "xyz"])
    return np.asarray(turned / magnitude(turned)[:, None])


def _earlier(t: Array, rng: Generator) -> Array:
    return np.where(t[:, None] < 0, BEFORE[rng.choice(list(BEFORE))](t, rng), 0)


def _through_sensor(axes: Array, rng: Generator) -> Array:
    """As one of many sensors would report it: noisy, clipped, and perhaps only as a magnitude."""
    form = (np.asarray, magnitude, summed_axes)[rng.choice(3, p=[0.45, 0.47, 0.08])]
    # Noise that drowned the movement would teach the network that noise is a seizure.
    loudest = form(axes[len(axes) * 9 // 10 :]).std(axis=0).max() / 2
    noise = rng.normal(0, _log_uniform(0.002, np.clip(loudest, 0.006, 0.05), rng), axes.shape)
    limit = rng.choice([2, 2, 4, 8, 16])
    return np.asarray(form((axes + noise).clip(-limit, limit)))
