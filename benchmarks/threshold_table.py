"""Reproduce the table of the paper behind ``threshold``, on the UEA Epilepsy training cases.

python -m benchmarks.threshold_table DATA/uea-epilepsy
"""

import argparse
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from biosignals import Recording, detect, make_detector
from biosignals.files import read

CASES = {"walking": 37, "sawing": 30, "running": 36, "epilepsy": 34}
#: (rate, trigger, block) to the published percentage of each kind of case judged rightly.
PUBLISHED = {
    (5, 2.0, 20): (100, 100, 36.11, 5.88),
    (5, 2.0, 1): (81.08, 50, 0, 73.53),
    (5, 1.9, 1): (67.56, 36.67, 0, 82.35),
    (5, 1.7, 2): (83.78, 70, 0, 67.64),
    (5, 1.6, 3): (89.18, 66.67, 0, 61.76),
    (5, 1.6, 2): (64.86, 46.67, 0, 76.47),
    (5, 1.5, 3): (78.37, 43.33, 0, 67.64),
    (16, 2.0, 20): (100, 100, 33.33, 5.88),
    (16, 2.0, 1): (67.56, 43.33, 0, 85.29),
    (16, 1.8, 2): (62.16, 40, 0, 73.52),
    (16, 1.7, 3): (64.86, 53.33, 0, 58.82),
    (16, 1.5, 5): (48.64, 53.33, 0, 73.52),
}


def judged_rightly(cases: Sequence[Recording], rate: int, trigger: float, block: int) -> list[int]:
    """Of each kind of case, how many alarm if they are seizures and stay quiet if not."""
    detector = make_detector("threshold", {"rate": rate, "trigger": trigger, "block": block})
    right = Counter(c.label for c in cases if bool(detect(c, detector)) == (c.label == "epilepsy"))
    return [right[kind] for kind in CASES]


def published_counts(percentages: Sequence[float]) -> list[int]:
    """The paper truncates its percentages, so counts are what can be compared."""
    return [round(p * total / 100) for p, total in zip(percentages, CASES.values(), strict=True)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="the 137 cases, as .npz recordings")
    cases = [read(path) for path in sorted(parser.parse_args().folder.glob("*.npz"))]
    if (found := dict(Counter(case.label for case in cases))) != CASES:
        parser.error(f"the folder must hold the cases {CASES}, and holds {found or 'none'}")
    print("Cases judged rightly: Ictal's count / the paper's, and Ictal's percentage")
    print("rate trigger   N", *(f"{f'{kind} ({total})':>16}" for kind, total in CASES.items()))
    matches = []
    for (rate, trigger, block), percentages in PUBLISHED.items():
        ours, theirs = judged_rightly(cases, rate, trigger, block), published_counts(percentages)
        cells = list(zip(ours, theirs, CASES.values(), strict=True))
        matches += [a == b for a, b, _ in cells]
        shown = (f"{f'{a}/{b}':>8}{a / total:8.2%}" for a, b, total in cells)
        print(f"{rate:4} {trigger:7} {block:3}", *shown)
    print(f"{sum(matches)} of {len(matches)} cells match")
    raise SystemExit(not all(matches))


if __name__ == "__main__":
    main()
