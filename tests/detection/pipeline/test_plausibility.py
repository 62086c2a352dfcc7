import numpy as np

from detection.pipeline import plausibility


def test_many_sensors_are_looked_at_as_each_is_alone_and_no_pattern_is_overlooked():
    random, asked = np.random.default_rng(0), []
    for number in range(60):
        samples = random.normal([0, 0, 1], 0.02, (100, 3)).round(3).astype(np.float32)
        pattern = random.normal(1, 0.03, 32).round(3)
        if number % 2:
            # Part of it comes back, which may run over either end.
            shift, sums = random.integers(-10, 80), samples.sum(axis=1, dtype=np.float64)
            places = np.arange(max(0, -shift), min(32, 100 - shift))[:18]
            pattern[places] = sums[places + shift]
        asked.append((samples, pattern.tobytes()))
    for number, look in enumerate(plausibility.look_at(asked)):
        [alone] = plausibility.look_at(asked[number : number + 1])
        assert look[:4] == alone[:4] and look.sums.tolist() == alone.sums.tolist()
        assert plausibility._holds(look.sums, asked[number][1]) == bool(number % 2)
        assert bool(look.lacks) != bool(number % 2)
