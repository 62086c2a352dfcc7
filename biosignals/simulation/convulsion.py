"""The textbook convulsion: a fine tremor, then jerks that slow down and keep their force."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.random import Generator

from biosignals.recording import Array
from biosignals.simulation import movement

Shape = Literal["sine", "pulse", "damped", "swing", "snap", "square"]
Slowing = Literal["linear", "exponential", "interval", "early"]
Vector = tuple[float, float, float]

SHAPES: tuple[Shape, ...] = get_args(Shape)
SLOWINGS: tuple[Slowing, ...] = get_args(Slowing)
BEFORE: dict[str, movement.Movement] = {
    "sleep": movement.sleeping,
    "rest": movement.resting,
    "walking": movement.walking,
    "running": movement.running,
    "brushing-teeth": movement.brushing,
}


@dataclass(frozen=True)
class Convulsion:
    """A tonic-clonic seizure as a wrist feels it. Forces are peaks in g, rates are in Hz."""

    seconds: float = 75.0
    tonic_seconds: float = 8.0
    tremor_rate: float = 7.0
    tremor_force: float = 0.15
    first_rate: float = 5.0
    last_rate: float = 1.8
    force: float = 1.0
    #: A smooth wave, a one-sided pulse, a kick that rings and dies away, a pulse out and back,
    #: a sudden pull that relaxes, or a wave with flattened tops.
    shape: Shape = "damped"
    #: How brief a pulse or a kick is, and how fast a kick rings.
    sharpness: float = 1.0
    ring_rate: float = 6.0
    #: A smooth wave's second and higher harmonics, each as its size and phase.
    overtones: tuple[complex, ...] = ()
    #: What changes steadily: the rate, its logarithm or the time between jerks. "early" does
    #: most of its slowing at the start.
    slowing: Slowing = "linear"
    #: How much each jerk's timing and force vary, as a share.
    jitter: float = 0.05
    axis: Vector = (0.45, 0.35, 0.82)
    gravity: Vector = (0.28, 0.0, 0.96)

    def movement(self, t: Array, rng: Generator, noise: float = 0.005) -> Array:
        """Acceleration without gravity, (n, 3), at ``t`` seconds from the tonic phase's start."""
        tremor = self.tremor_force * np.sin(2 * np.pi * self.tremor_rate * t)
        shaking = np.where(t < self.tonic_seconds, tremor, self._jerks(t, rng))
        shaking[(t < 0) | (t >= self.seconds)] = 0
        return np.outer(shaking, unit_vector(self.axis)) + rng.normal(0, noise, (len(t), 3))

    def _jerks(self, t: Array, rng: Generator) -> Array:
        starts = [self.tonic_seconds]
        while starts[-1] < min(self.seconds, t.max(initial=0)):
            starts.append(starts[-1] + self._period(starts[-1]) * self._vary(rng))
        forces = np.array([self.force * self._vary(rng) for _ in starts])
        cycles = np.interp(t, starts, np.arange(len(starts)))
        jerk = cycles.astype(int)
        if self.shape == "sine":
            phasor = np.exp(2j * np.pi * cycles)
            return forces[jerk] * np.polyval([*self.overtones[::-1], 1, 0], phasor).imag
        if self.shape == "square":
            return forces[jerk] * np.tanh(3 * self.sharpness * np.sin(2 * np.pi * cycles))
        if self.shape == "snap":
            return forces[jerk] * np.exp(-(cycles % 1) * 4 * self.sharpness**1.5)
        since = np.maximum(t - np.array(starts)[jerk], 0)
        width = 0.035 / self.sharpness
        if self.shape in ("pulse", "swing"):
            out_and_back = 1.65 * (0.09 - since) / width if self.shape == "swing" else 1
            return forces[jerk] * movement.bump(since, 0.09, width) * out_and_back
        fading = 1.5 * np.exp(-since * self.sharpness / 0.09)
        return forces[jerk] * fading * np.sin(2 * np.pi * self.ring_rate * since)

    def _period(self, at: float) -> float:
        done = (at - self.tonic_seconds) / (self.seconds - self.tonic_seconds)
        if self.slowing == "linear":
            return 1 / (self.first_rate + (self.last_rate - self.first_rate) * done)
        if self.slowing == "early":
            return 1 / (self.last_rate + (self.first_rate - self.last_rate) * (1 - done) ** 2.5)
        if self.slowing == "interval":
            return (1 - done) / self.first_rate + done / self.last_rate
        return 1 / (self.first_rate * (self.last_rate / self.first_rate) ** done)

    def _vary(self, rng: Generator) -> float:
        return 1 + self.jitter * min(max(rng.normal(), -2.5), 2.5)


def random_convulsion(rng: Generator) -> Convulsion:
    """One from the textbook range: along, across or oblique to gravity, and from 0.4 g to 8 g."""
    gravity, oblique = unit_vector(rng.normal(size=3)), rng.normal(size=3)
    force = float(rng.choice([0.4, 0.4 * 20 ** rng.random()], p=[0.25, 0.75]))
    return Convulsion(
        seconds=np.clip(rng.uniform(25, 200), 45, 180),
        tonic_seconds=np.clip(rng.uniform(3, 22), 5, 20),
        tremor_rate=rng.uniform(6, 10),
        tremor_force=min(0.5, force * rng.uniform(0.1, 0.35)),
        first_rate=rng.uniform(4.5, 5.5),
        last_rate=rng.uniform(1, 2),
        force=force,
        shape=SHAPES[rng.integers(len(SHAPES))],
        slowing=SLOWINGS[rng.integers(len(SLOWINGS))],
        jitter=rng.uniform(0, 0.08),
        axis=tuple((gravity, np.cross(gravity, oblique), oblique)[rng.integers(3)]),
        gravity=tuple(gravity),
    )


def unit_vector(vector: Vector | Array) -> Array:
    return np.asarray(vector) / np.linalg.norm(vector)
