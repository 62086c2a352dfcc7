import numpy as np
import pytest

from benchmarks.threshold_table import PUBLISHED, judged_rightly, published_counts
from biosignals import Signal
from biosignals.files import read
from tests.biosignals.scenes import events, recording
from tests.shared_data import real


def alarms(values, hz=5, **parameters):
    return events("threshold", recording(Signal("acc_mag", hz, np.array(values))), **parameters)


def test_all_48_cells_of_the_papers_table():
    cases = [read(path) for path in real("uea-epilepsy").glob("*.npz")]
    ours = {setting: judged_rightly(cases, *setting) for setting in PUBLISHED}
    assert ours == {setting: published_counts(row) for setting, row in PUBLISHED.items()}


def test_a_blocks_mean_must_exceed_the_trigger():
    assert not alarms([1, 1, 1.5, 1.5], trigger=1.5)
    (event,) = alarms([1, 1, 1.6, 2.0, 1, 1])
    assert (event.onset, event.alarm, event.reason) == (0.4, 0.8, "strong movement of 1.8 g")


def test_blocks_do_not_overlap_and_a_partial_one_is_dropped():
    assert not alarms([1, 2, 2, 1, 3])


@pytest.mark.parametrize(("position", "seen"), [(0, False), (1, False), (2, True)])
def test_5_hz_is_every_third_sample_of_16_starting_with_the_third(position, seen):
    values = np.ones(48)
    values[position::3] = 3
    assert bool(alarms(values, hz=16)) == seen


def test_gravity_counts_along_any_axis():
    assert events("threshold", recording(Signal("acc", 5, np.ones((10, 3)))))
