"""What proposals gain: adapt on the first half of each wearer's data, and score on the second.

python -m benchmarks.adaptation DATA/{wrist-seizures,work-shifts,nights,activities,exercise}

Every alarm in a first half is reviewed correctly, and every seizure there is confirmed.
"""

import argparse
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from biosignals import Recording, detect, read
from biosignals.adaptation import propose
from biosignals.detectors.fusion import Fusion
from biosignals.scoring import szcore

AROUND = 60  # seconds that a clip holds on each side of an event


def part(recording: Recording, start: float, end: float) -> Recording:
    signals = {name: signal.between(start, end) for name, signal in recording.signals.items()}
    return replace(recording, signals={n: s for n, s in signals.items() if len(s.values)})


def halves(recordings: Sequence[Recording]) -> tuple[list[Recording], list[Recording]]:
    """Seizure clips are split by episode. Other recordings are cut at the middle of their time."""
    if any(recording.seizures for recording in recordings):
        episodes = sorted({recording.group for recording in recordings}, key=lambda g: (len(g), g))
        early = episodes[: len(episodes) // 2]
        return (
            [recording for recording in recordings if recording.group in early],
            [recording for recording in recordings if recording.group not in early],
        )
    left, first, second = sum(recording.seconds for recording in recordings) / 2, [], []
    for recording in recordings:
        first += [part(recording, 0, left)] * (left > 0)
        second += [part(recording, max(left, 0), recording.seconds)] * (left < recording.seconds)
        left -= recording.seconds
    return first, second


def adapted(detector: Fusion, recordings: Sequence[Recording]) -> Fusion:
    own = detector.held_out_from(recordings[0].group)
    false = [
        part(recording, event.onset - AROUND, event.end + AROUND)
        for recording in recordings
        if not recording.seizures
        for event in detect(recording, own)
    ]
    proposal = propose(own, [recording for recording in recordings if recording.seizures], false)
    return detector.adjusted(**proposal.parameters) if proposal else detector


def score(detector: Fusion, recordings: Sequence[Recording]) -> Counter[str]:
    """False alarms, and episodes caught."""
    false, caught = 0, set()
    for recording in recordings:
        events = detect(recording, detector.held_out_from(recording.group))
        match = szcore.match(recording.seizures, [(event.alarm, event.end) for event in events])
        false += len(match.false_alarms)
        caught |= {recording.group for delay in match.delays if delay is not None}
    return Counter(false=false, caught=len(caught))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--setting", default="balanced")
    arguments = parser.parse_args()
    usual = Fusion({"setting": arguments.setting})
    print(f"{'set':16}{'wearers':>9}{'adjusted':>10}{'false alarms':>16}{'caught':>12}")
    for folder in arguments.folders:
        wearers = defaultdict(list)
        for recording in map(read, sorted(folder.glob("*.npz"))):
            wearers[recording.subject].append(recording)
        before, after, adjusted = Counter[str](), Counter[str](), 0
        for first, second in map(halves, wearers.values()):
            own, unchanged = adapted(usual, first), score(usual, second)
            before += unchanged
            after += unchanged if own is usual else score(own, second)
            adjusted += own is not usual
        false, caught = (f"{before[key]} to {after[key]}" for key in ("false", "caught"))
        print(f"{folder.name:16}{len(wearers):9}{adjusted:10}{false:>16}{caught:>12}", flush=True)


if __name__ == "__main__":
    main()
