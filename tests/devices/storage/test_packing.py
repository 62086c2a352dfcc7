import numpy as np
import pytest

from biosignals import Signal
from devices.storage import packing

RNG = np.random.default_rng(1)
NOISE = RNG.normal(size=(125, 3))


def again(values, name="acc", **options):
    return packing.unpack(packing.pack([Signal(name, 25, values)], **options))[0].values


@pytest.mark.parametrize(
    "values",
    [
        NOISE.round(3),
        (NOISE * 16).round(4),
        (NOISE * 64).round() / 64,
        (NOISE * 1e9).round(),
        np.full((125, 3), 1.7),
        np.where(NOISE > 1, np.nan, NOISE.round(2)),
        np.full(9, np.nan),
        np.array([0.1234567891]),
        np.array([-3.2767, 3.2767, 0.0001, np.nan, 0]),
        np.array([-3.2768, 3.2767, 0.0001, np.nan, 0]),
        np.array([1e12, 0, 1, 2, 3]),
        np.empty((0, 3)),
    ],
)
def test_samples_on_a_grid_come_back_exactly(values):
    np.testing.assert_array_equal(again(values, round_motion=True), values)


@pytest.mark.parametrize("scale", [1e-9, 1e-3, 1, 1e4, 1e9])
def test_other_samples_keep_32_bits_beside_a_spike(scale):
    values = NOISE * scale
    values[7, 1] = 100 * scale
    np.testing.assert_allclose(again(values, "eeg", round_motion=True), values, rtol=1.2e-7)


def test_only_motion_is_rounded_and_only_when_asked():
    assert 1e-6 < np.abs(again(NOISE * 50, round_motion=True) - NOISE * 50).max() <= 2**-15
    np.testing.assert_allclose(again(NOISE), NOISE, rtol=1.2e-7)


@pytest.mark.parametrize("values", [NOISE * 0.2, (NOISE * 4).round(3)])
def test_five_seconds_of_motion_take_two_bytes_a_value(values):
    assert len(packing.pack([Signal("acc", 25, values)], round_motion=True)) < 820


def test_version_1_stays_readable():
    data = bytes.fromhex(
        "010000000000005940919ba3656567cb4000000000000000cb3fe000000000000092a1"
        "41a142a002a26931d2fffd19d0cd1388cd2710c406282b80d62626"
    )
    [eeg] = packing.unpack(data)
    assert (eeg.name, eeg.hz, eeg.start, eeg.channels) == ("eeg", 2, 100.5, ("A", "B"))
    np.testing.assert_array_equal(eeg.values, [[1, 2.5], [np.nan, -40], [0, 0]])


def test_a_newer_version_is_not_guessed_at():
    with pytest.raises(ValueError, match="newer Ictal"):
        packing.unpack(b"\x02" + packing.pack([])[1:])


@pytest.mark.parametrize("rounded", [False, True])
def test_many_windows_are_packed_and_unpacked_as_each_is_alone(rounded):
    random, windows = np.random.default_rng(0), []
    for number in range(200):
        values = random.normal(number % 3, random.choice([0, 0.002, 0.3, 40, 1e12]), (10, 3))
        values = [values, values.round(3), np.rint(values * 4096) / 4096][number % 5 % 3]
        values[0, 0] = np.nan if number % 11 == 0 else values[0, 0]
        windows.append([Signal("acc", 25, values), Signal("eda", 4, values[:, 0], 0.5)])
    packed = packing.pack_each(windows, rounded)
    assert packed == [packing.pack(signals, rounded) for signals in windows]
    for data, signals in zip(packed, packing.unpack_each(packed), strict=True):
        for alone, together in zip(packing.unpack(data), signals, strict=True):
            assert (alone.name, alone.start) == (together.name, together.start)
            np.testing.assert_array_equal(alone.values, together.values, strict=True)
