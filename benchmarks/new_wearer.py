"""``fusion`` on a person whose seizures it has never seen: python -m benchmarks.new_wearer DATA.

Cross-validation leaves out episodes, so the same wearer's others are still fitted to. This refits
without each wearer in turn, and plants that wearer's seizures in working days and in nights.
"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import Self

from biosignals import evaluate, read
from biosignals.detectors.fusion import Fusion, coefficients
from biosignals.detectors.fusion.training.corpus import SEIZURES, WORK, gather
from biosignals.detectors.fusion.training.fitting import fit_recorded
from biosignals.detectors.osd import Osd


class _Refitted(Fusion):
    """``fusion`` with a fit of its own, which cross-validation must not replace."""

    def held_out_from(self, group: str) -> Self:
        return self


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    clips = {path: read(path) for path in sorted((data / SEIZURES).glob("*.npz"))}
    corpus = gather(data)
    for wearer in sorted({clip.subject for clip in clips.values() if clip.seizures}):
        own = {path: clip.group for path, clip in clips.items() if clip.subject == wearer}
        others = [seizure for seizure in corpus.seizures if seizure.group not in own.values()]
        recorded, thresholds = fit_recorded(replace(corpus, seizures=others))
        fit = replace(coefficients.load(), recorded=recorded, thresholds=thresholds)
        detectors = [_Refitted().with_fit(fit), Fusion(), Osd()]
        report = evaluate(detectors, list(own), plant=[data / WORK, data / "nights"])
        for name, figures in zip(("new", "known", "osd"), report["detectors"], strict=True):
            for life, found in figures["planted"].items():
                caught, tonic_clonic = found["caught"], found["tonic_clonic_caught"]
                print(
                    f"{wearer}, {name}, {life}: {caught['count']:.1f} of {caught['of']} episodes,",
                    f"{tonic_clonic['count']:.1f} of {tonic_clonic['of']} tonic-clonic,",
                    f"{found['false_alarms_per_24h']:.1f} false alarms a day",
                )


if __name__ == "__main__":
    main()
