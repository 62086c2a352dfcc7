"""``python -m benchmarks.history [--tuning] [--diaries FOLDER]`` prints its tables in Markdown."""

import argparse
from datetime import datetime
from pathlib import Path

import numpy as np

from benchmarks.history import changes, diaries, hours


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tuning", action="store_true", help="use the diaries meant for tuning")
    parser.add_argument("--runs", type=int, default=500, help="diaries for each setting")
    parser.add_argument("--diaries", type=Path, help="real diaries: CSV files of ISO times")
    options = parser.parse_args()
    kinds, seed = (diaries.TUNING, 1) if options.tuning else (diaries.REPORT, 2026)
    random, runs = np.random.default_rng(seed), options.runs
    tables = [
        changes.simulated(kinds, random, runs),
        hours.without_pattern(kinds, random, runs),
        hours.with_pattern(random, runs),
    ]
    if options.diaries:
        real = {path.stem: _read(path) for path in sorted(options.diaries.glob("*.csv"))}
        tables += [changes.real(real), hours.real(real)]
    for table in tables:
        print(*table, sep="\n", end="\n\n", flush=True)
    print(hours.at_any_visit(random, runs))


def _read(path: Path) -> np.ndarray:
    """A diary's onsets, in days from the midnight before its first."""
    lines = path.read_text().split()[1:]
    days = np.sort([datetime.fromisoformat(line).timestamp() / 86400 for line in lines])
    return days - np.floor(days[0])


if __name__ == "__main__":
    main()
