"""``fusion`` on a person whose seizures it has never seen: python -m benchmarks.new_wearer DATA.

Cross-validation leaves out episodes, so the same wearer's others are still fitted to. This refits
without each wearer in turn.
"""

import argparse
from dataclasses import replace
from math import inf
from pathlib import Path
from statistics import median

from biosignals import detect, read
from biosignals.detectors.fusion import SETTINGS, Fusion, coefficients
from biosignals.detectors.fusion.training.corpus import SEIZURES, gather
from biosignals.detectors.fusion.training.fitting import fit_recorded
from biosignals.scoring import szcore


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    data = parser.parse_args().data
    clips = [clip for clip in map(read, sorted((data / SEIZURES).glob("*.npz"))) if clip.seizures]
    corpus, fits = gather(data), {}
    for wearer in sorted({clip.subject for clip in clips}):
        own = {clip.group for clip in clips if clip.subject == wearer}
        others = [seizure for seizure in corpus.seizures if seizure.group not in own]
        recorded, thresholds = fit_recorded(replace(corpus, seizures=others))
        fits[wearer] = replace(coefficients.load(), recorded=recorded, thresholds=thresholds)
    tonic_clonic = {clip.group for clip in clips if clip.label == "tonic-clonic"}
    for setting in SETTINGS:
        for rest_rule in (True, False):
            detector, delays = Fusion({"setting": setting, "rest_rule": rest_rule}), {}
            for clip in clips:
                events = detect(clip, detector.with_fit(fits[clip.subject]))
                (delay,) = szcore.match(clip.seizures, [(e.alarm, e.end) for e in events]).delays
                if delay is not None:
                    delays[clip.group] = min(delay, delays.get(clip.group, inf))
            print(
                f"{setting}, rest_rule={rest_rule}: {len(delays)} episodes,",
                f"{len(tonic_clonic & set(delays))} tonic-clonic,",
                f"median delay {median(delays.values() or [inf]):.0f} s",
            )


if __name__ == "__main__":
    main()
