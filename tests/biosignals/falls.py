"""Plain simulated falls, whose times are exact."""

import numpy as np

from biosignals import Recording, Signal


def wearer(seconds=60, falls=(10,), shakes=None, hz=25, noise=0.01, drop=0.3, turn=90):
    """A still wearer with an impact of 3 g at each of ``falls``, after ``drop`` s of free fall.

    Each fall turns the sensor by ``turn`` degrees. ``shakes`` is the (start, end) of a convulsion.
    """
    time = np.arange(round(seconds * hz)) / hz
    size, angle = np.ones(len(time)), np.zeros(len(time))
    for impact in falls:
        size[(time >= impact - drop) & (time < impact)] = 0.1
        size[(time >= impact) & (time < impact + 0.1)] = 3
        angle[time >= impact] += np.radians(turn)
    if shakes:
        size += 0.5 * np.sin(2 * np.pi * 5 * time) * ((time >= shakes[0]) & (time < shakes[1]))
    values = size[:, None] * np.column_stack([np.sin(angle), 0 * angle, np.cos(angle)])
    values += np.random.default_rng(0).normal(0, noise, values.shape)
    return Recording({"acc": Signal("acc", hz, values.round(3))})
