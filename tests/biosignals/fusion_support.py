"""Coefficients that a test can steer, so that what a margin does is known exactly."""

from dataclasses import replace

import numpy as np

from biosignals import Recording, Signal
from biosignals.detectors.fusion import coefficients
from biosignals.detectors.fusion.coefficients import Network
from biosignals.detectors.fusion.features import Feature, describe_motion

_GAIN, _FORCE = 4.0, 0.12


def by_force():
    """A fit whose recorded network reads only the newest frames' force."""
    fit = coefficients.load()
    weights = np.zeros((len(fit.recorded.centre), 1))
    weights[Feature.POWER] = 1
    frame = swaying(0).signals["acc_mag"].between(40, 42).values
    at_threshold = describe_motion(frame[None, :, None])[0, Feature.POWER]
    network = Network(
        0, 1, weights, np.array([20]), np.array([_GAIN]), -_GAIN * (20 + at_threshold)
    )
    return replace(fit, recorded=network, thresholds=dict.fromkeys(fit.thresholds, 0.0))


def knowing_nothing():
    """A fit whose networks never alarm, so that only the rules can."""
    fit = coefficients.load()
    recorded, textbook = (replace(own, offset=-1000) for own in (fit.recorded, fit.textbook))
    return replace(fit, recorded=recorded, textbook=textbook)


def swaying(evidence, seizure=False):
    """30 s of movement too slow for any fixed rule, which ``by_force`` scores at ``evidence``."""
    t = np.arange(100 * 25) / 25
    force = _FORCE * 2**0.5 * np.exp(evidence / _GAIN / 2) * ((t >= 30) & (t < 60))
    values = (1 + force * np.sin(2 * np.pi * 2 * t)).round(4)
    return Recording({"acc_mag": Signal("acc_mag", 25, values)}, [(30, 60)] * seizure)
