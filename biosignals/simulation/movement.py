"""Everyday movement of a wrist: acceleration in g without gravity, as (n, 3) at the times ``t``."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from biosignals.recording import Array

Movement = Callable[[Array, Generator], Array]

#: Gravity as a watch on a forearm at rest feels it.
DOWN = np.array([0.28, 0.0, 0.96])
#: Gravity as it feels it once its wearer lies on their side.
_FALLEN = np.array([0.0, 0.96, 0.28])


def wander(t: Array, rng: Generator, seconds: float) -> Array:
    """A smooth drift with a spread of about 1, which takes about ``seconds`` to change."""
    rates, phases = rng.uniform(0.1, 0.6, 4) / seconds, rng.uniform(0, 2 * np.pi, 4)
    waves = (np.sin(2 * np.pi * f * t + p) for f, p in zip(rates, phases, strict=True))
    return np.asarray(sum(waves)) / 2**0.5


def bump(t: Array, at: float, seconds: float) -> Array:
    """A bell that is 1 at ``at``."""
    return np.exp(-0.5 * np.minimum(((t - at) / seconds) ** 2, 200))


def sleeping(t: Array, rng: Generator) -> Array:
    """Breathing, and a sensor's noise."""
    breath = 0.004 * np.sin(2 * np.pi * 0.23 * t)
    return np.outer(breath, [0.5, 0.5, 0.7]) + rng.normal(0, 0.004, (len(t), 3))


def resting(t: Array, rng: Generator) -> Array:
    """A waking wrist: it sways a little, and fidgets now and then."""
    sway = np.column_stack([wander(t, rng, 0.6) for _ in range(3)])
    fidget = np.clip(wander(t, rng, 8) - 0.7, 0, 1)
    return sway * (0.008 + 0.05 * fidget)[:, None] + rng.normal(0, 0.007, (len(t), 3))


def walking(t: Array, rng: Generator) -> Array:
    """A little under two steps a second."""
    return gait(t, rng, pace=rng.uniform(1.7, 1.95), force=0.25)


def running(t: Array, rng: Generator) -> Array:
    """A steady jog."""
    return gait(t, rng, pace=rng.uniform(2.55, 2.8), force=0.9)


def brushing(t: Array, rng: Generator) -> Array:
    """Quick, level strokes along the forearm, with short breaks to move the brush."""
    phase = 2 * np.pi * (rng.uniform(4.0, 4.6) * t + 0.25 * wander(t, rng, 3))
    force = 0.3 * np.clip(1.3 + wander(t, rng, 2), 0, 1)
    return np.outer(force * np.sin(phase), [0.93, 0.25, -0.26]) + resting(t, rng)


def fumbling(t: Array, rng: Generator) -> Array:
    """The slow, repeated picking of a focal seizure with impaired consciousness."""
    phase = 2 * np.pi * (1.2 * t + 0.3 * wander(t, rng, 2))
    return np.outer(0.25 * np.sin(phase), [0.4, 0.3, 0.87]) + resting(t, rng)


def falling(t: Array, rng: Generator) -> Array:
    """Half a second of free fall and an impact, after which the wrist lies still on its side."""
    along_gravity = -0.9 * bump(t, 0.5, 0.2) + 3.2 * bump(t, 1.0, 0.07) + 0.6 * bump(t, 1.4, 0.08)
    turned = np.clip((t - 0.3) / 0.7, 0, 1)
    posture = DOWN + np.outer(turned, _FALLEN - DOWN)
    posture /= np.linalg.norm(posture, axis=1, keepdims=True)
    return (1 + along_gravity[:, None]) * posture - DOWN + sleeping(t, rng)


def gait(t: Array, rng: Generator, pace: float, force: float) -> Array:
    """``pace`` steps a second, each of ``force`` g."""
    step = 2 * np.pi * (pace * t + 0.1 * wander(t, rng, 6))
    bounce = (np.sin(step) + 0.25 * np.sin(2 * step + 0.6)) * (1 + 0.08 * wander(t, rng, 3))
    swing = 0.5 * np.sin(step / 2)  # an arm swings once in two steps
    moved = np.outer(bounce, DOWN) + np.outer(swing, [0.0, 1.0, 0.0])
    return force * (moved + rng.normal(0, 0.06, (len(t), 3)))
