from dataclasses import replace

import numpy as np
import pytest

from biosignals import make_detector
from biosignals.runner import Run
from biosignals.simulation import simulate
from tests.biosignals.scenes import assert_same_however_cut, events, scene, steps

GAUGES = ["vote", "vitals", "eda-level", *(f"rules-{number}" for number in range(1, 6))]


def eventful(seed):
    """A simulated convulsion with drop-outs, and pulse and motion each sent in two ways."""
    random, signals = (
        np.random.default_rng(seed),
        simulate("tonic-clonic", 240, onset=60, seed=seed),
    )
    named = signals.signals
    named["temp"].values[:] += 5
    named["ppg"] = steps("ppg", (60, 70), (180, 140))
    named["acc_sd"] = steps("acc_sd", (60, 0.01), (75, 0.4), (105, 0.01), hz=0.2)
    if seed % 2:
        named["hr"] = replace(named["hr"], hz=0.2, values=named["hr"].values[::5])
    for signal in named.values():
        for first in random.uniform(100, 240, 2):
            signal.between(first, first + random.choice([0.3, 4, 45])).values[:] = np.nan
    return signals


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", GAUGES)
def test_cutting_repeating_and_restarting_change_no_verdict(name, seed):
    assert_same_however_cut(make_detector(name), eventful(seed), seed, state_bytes=5000)


@pytest.mark.parametrize("name", GAUGES)
def test_unix_times_give_the_same_verdicts(name):
    signals = eventful(0).signals.values()

    def verdicts(origin):
        found = Run(make_detector(name)).feed(replace(s, start=origin) for s in signals)
        return [(round(v.time - origin, 2), v.level, v.reason) for v in found]

    assert verdicts(1_800_000_000.123) == verdicts(0.0)


def test_the_devices_own_pulse_is_preferred_to_the_pulse_wave():
    assert not events("vitals", scene(60, hr=(70, 70), ppg=(70, 130)))
    assert events("vitals", scene(90, hr=(70, 0), ppg=(70, 130)))
