"""From BrainFlow's arrays to windows: loss, wrap, bursts, drift, offset, hum and nonsense."""

from collections import Counter
from dataclasses import replace
from itertools import pairwise
from random import Random

import numpy as np
import pytest

from biosignals import Recording, Signal, make_detector, train_model
from biosignals.features.eeg_quality import eeg_fault
from biosignals.files.joining import splice
from biosignals.runner import Run
from devices.storage import packing
from ictal_client import Samples, messages
from ictal_client.eeg import boards, channels
from ictal_client.eeg.decoder import Decoder
from tests.biosignals.eeg_support import simulated_eeg
from tests.fuzzing import SCALE, damaged
from tests.ictal_client.eeg.support import EPOCH, array_of


def board_of(name, chosen="1"):
    return channels.choose(boards.with_eeg(name), chosen)


def decode(board, data, arrivals, mains=None, poll=0.1):
    """The windows and the counts, when the samples arrive so many seconds after the start."""
    counts = Counter()
    decoder, windows = Decoder(board, mains, counts), []
    polls, firsts = np.unique(np.ceil(arrivals / poll) * poll, return_index=True)
    for at, part in zip(polls, np.split(data, firsts[1:], axis=1), strict=True):
        windows += decoder.add(part, EPOCH + at)
    return windows + decoder.finish(), counts


def counting(board, seconds, pace=1.0):
    """An array in which each sample is its own number, and when each was taken."""
    numbers = np.arange(round(seconds * board.hz))
    return array_of(board, numbers[:, None]), numbers / board.hz / pace


def errors(board, windows, taken):
    """For each sample that was sent, its date less the time when it was taken."""
    dates = np.concatenate([at - EPOCH + np.arange(len(own)) / board.hz for at, own in windows])
    numbers = np.concatenate([own[:, 0] for _, own in windows])
    present = np.isfinite(numbers)
    return dates[present] - taken[numbers[present].astype(int)]


@pytest.mark.parametrize("name", ["cyton", "cyton-daisy", "ganglion", "muse-2"])
def test_lost_packets_become_missing_samples_in_their_places(name):
    board = board_of(name)
    data, taken = counting(board, 20)
    wrap, step, samples = board.numbering
    data[board.number_row] = (data[board.number_row] - 40 * step) % wrap
    # Some of these lie where the numbers start again.
    kept = ~np.isin(np.arange(len(taken)) // samples, [39, 40, 41, 77, 200, 201, 202, 203])
    windows, counts = decode(board, data[:, kept], taken[kept] + 0.01)
    values = np.concatenate([own[:, 0] for _, own in windows])
    np.testing.assert_array_equal(values, np.where(kept, np.arange(len(kept)), np.nan))
    assert (counts["lost"], counts["good"]) == (8 * samples, kept.sum())
    assert np.abs(errors(board, windows, taken)).max() < 0.1


def test_a_ganglion_with_old_firmware_loses_nothing_at_its_uncompressed_packet():
    board = board_of("ganglion")
    data, taken = counting(board, 5)
    data[board.number_row] = np.resize([0, *np.repeat(np.arange(101, 201), 2)], len(taken))
    assert decode(board, data, taken)[1]["lost"] == 0


@pytest.mark.parametrize("name", ["cyton", "muse-2", "brainbit"])
@pytest.mark.parametrize("seconds", [0.75, 1.024, 1.5, 7.5])
def test_a_loss_that_the_numbers_cannot_show_is_found_by_the_clock(name, seconds):
    board = board_of(name)
    data, taken = counting(board, 20)
    kept = (taken < 4.5) | (taken >= 4.5 + seconds)
    windows, counts = decode(board, data[:, kept], taken[kept] + 0.01)
    wrong_by = errors(board, windows, taken)
    assert len(wrong_by) == kept.sum() and np.abs(wrong_by).max() < 0.1
    assert counts["lost"] / board.hz == pytest.approx(seconds, abs=0.1)
    assert all(np.isfinite(own).any() for _, own in windows)


@pytest.mark.parametrize("name", ["muse-2", "brainbit"])
def test_samples_that_are_only_held_up_leave_no_gap(name):
    board = board_of(name)
    data, taken = counting(board, 20)
    # Nothing comes for 3 s, and then the backlog comes at four times the usual pace.
    arrivals = np.where(taken < 5, taken, np.maximum(taken, 8 + (taken - 5) / 4))
    windows, counts = decode(board, data, arrivals)
    assert counts["lost"] == 0 and len(windows) == 20
    assert np.abs(errors(board, windows, taken)).max() < 0.1


def test_first_samples_that_come_late_do_not_date_the_rest():
    board = board_of("brainbit")
    data, taken = counting(board, 5)
    windows, _ = decode(board, data, np.maximum(taken, 0.6 + taken / 4))
    assert np.abs(errors(board, windows, taken)).max() < 0.1


@pytest.mark.parametrize("pace", [0.995, 1.005])
def test_drift_is_followed_without_losing_or_making_up_a_sample(pace):
    """Ten minutes at 0.5% drift as far as a night at 100 parts in a million: by 3 s."""
    board = board_of("muse-2")
    data, taken = counting(board, 600, pace)
    delays = np.random.default_rng(0).exponential(0.05, len(taken) // 12).repeat(12)
    windows, counts = decode(board, data, np.maximum.accumulate(taken + delays), poll=0.3)
    wrong_by = errors(board, windows, taken)
    assert (len(wrong_by), counts["lost"]) == (len(taken), 0)
    assert np.abs(wrong_by).max() < 0.25
    assert max(abs(b.start - a.start - 1) for a, b in pairwise(windows)) < 0.011


@pytest.mark.parametrize("step", [-3600, 3600])
def test_dates_follow_a_clock_that_is_set(step):
    board, counts = board_of("cyton"), Counter()
    decoder, windows = Decoder(board, None, counts), []
    for second, part in enumerate(np.split(counting(board, 10)[0], 10, axis=1), 1):
        windows += decoder.add(part, EPOCH + second + step * (second > 5))
    starts = [second + step * (second >= 5) for second in range(10)]
    assert [window.start - EPOCH for window in windows] == pytest.approx(starts)


def test_wrong_numbers_make_up_no_time_and_nonsense_is_skipped_and_counted():
    board = board_of("cyton")
    data, taken = counting(board, 10)
    data[board.number_row, [600, 900, 1200]] = 7, np.nan, 1e308
    data[board.channels["Fp1"], [10, 20, 30]] = np.nan, -np.inf, 1e30
    windows, counts = decode(board, data, taken)
    assert counts == Counter(good=2497, skipped=3, lost=0)
    assert np.abs(errors(board, windows, taken)).max() < 0.05


def as_stored(values, mains=None):
    """EEG from a Cyton, as the detectors get it after the relay, the wire and the packing."""
    board = board_of("cyton", "1=C3-P3,2=C4-P4")
    taken = np.arange(1, len(values) + 1) / 250
    pieces = []
    for start, own in decode(board, array_of(board, values), taken, mains, poll=1)[0]:
        sent = np.array(messages.describe("eeg", Samples(own.tolist(), 250))["values"], float)
        signal = Signal("eeg", 250, sent, start - EPOCH, tuple(board.channels))
        pieces += packing.unpack(packing.pack([signal]))
    return splice(pieces)


def raw(seed, hum=0.0):
    """40 s with a seizure from 30 s on, under electrodes' offsets that are still settling."""
    eeg = simulated_eeg(seed, [(30, 40)], seconds=40, hz=250).signals["eeg"].values
    seconds = np.arange(len(eeg))[:, None] / 250
    return eeg + [150_000, -40_000] + 20 * seconds + hum * np.sin(2 * np.pi * 50.2 * seconds)


@pytest.mark.parametrize(("hum", "mains"), [(0, None), (250, 50)])
def test_the_detector_copes_with_an_offset_and_with_hum_that_is_taken_out(hum, mains):
    learned, tonight = as_stored(raw(0)), as_stored(raw(1, hum), mains)
    model = train_model(make_detector("eeg"), [Recording({"eeg": learned}, [(30, 40)])])
    verdicts = Run(make_detector("eeg", model=model)).feed([tonight])
    assert 32 < min(verdict.time for verdict in verdicts if verdict.level) < 35
    assert eeg_fault(tonight.values, 250) == ""
    assert (tonight.values - raw(1)).std() < (3 if hum else 0.05)


@pytest.mark.parametrize(
    ("values", "mains", "fault"),
    [
        (lambda: raw(1, hum=250), None, "swamped by mains hum"),
        (lambda: raw(1, hum=900), 50, "swamped by mains hum"),
        (lambda: np.full((7500, 2), 187_500.0), 50, "flat"),
        (lambda: np.clip((raw(1, hum=5) - raw(2)) * 40, -1000, 1000), 50, "saturated"),
    ],
)
def test_a_bad_electrode_is_not_hidden_from_ictal(values, mains, fault):
    assert f"channel 2 is {fault}" in eeg_fault(as_stored(values()[:1000], mains).values, 250)


@pytest.mark.parametrize("name", ["cyton", "cyton-daisy", "ganglion", "muse-2", "brainbit"])
def test_damaged_arrays_give_only_windows_that_can_be_sent(name):
    rng, board = Random(name), board_of(name, "1,2")
    odd = [np.nan, np.inf, -1, 0, 0.5, 255, 65535, 2**31, 2**63, 1e7, -1e308, 1e-320]
    good = array_of(board, np.random.default_rng(0).normal(0, 50, (2000, 2)))
    for _ in range(8 * SCALE):
        counts, now, given = Counter(), EPOCH, 0
        numbering = rng.choice([board.numbering, boards.with_eeg("muse-2").numbering])
        decoder = Decoder(replace(board, numbering=numbering), rng.choice([None, 50, 60]), counts)
        windows = []
        for _ in range(40):
            first, size = rng.randrange(1000), rng.choice([0, 1, 12, 25, 25, 700])
            whole = good[:, first : first + size].T.tobytes()
            content = damaged(whole, rng).ljust(len(whole), b"\xff")[: len(whole)]
            data = np.frombuffer(content).reshape(size, board.rows).T.copy()
            data[rng.randrange(3), rng.randrange(size + 1) :: rng.choice([1, 50])] = rng.choice(odd)
            now += rng.choice([size / board.hz] * 6 + [0, 0.7, 3, -3, 1e6, -1e6])
            windows += (new := decoder.add(data, now))
            given += size
            assert sum(len(own) for _, own in new) < size + 12 * board.hz
        windows += decoder.finish()
        assert counts["good"] + counts["skipped"] == given
        assert sum(np.isfinite(own).all(axis=1).sum() for _, own in windows) == counts["good"]
        for start, own in windows:
            assert abs(start - EPOCH) < 1e8 and own.shape[1] == 2 and 0 < len(own) <= board.hz
            assert np.nanmax(np.abs(own)) < 2e7
