"""False notices on real nights of sleep, sent as recorded, in batches, and over a lossy link.

    python -m benchmarks.protection.nights DATA/nights --nights 3 --hours 1

The exit status is 1 if any notice was sent. See docs/measurements/protection.md.
"""

import argparse
import os
import sys
import time
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from random import Random

import numpy as np

from benchmarks.protection import installation
from benchmarks.protection.stream import Message
from biosignals import Signal, read

LINKS = ("as-recorded", "batches", "lossy")
_EVENING = datetime(2030, 3, 5, 22, tzinfo=UTC).timestamp()
_BATCH_SECONDS, _LOST_SHARE = 30, 0.1
#: Protected time is counted from this many seconds after a device connects.
_SETTLING = 90


@dataclass
class Sleeper:
    """One night over one link. ``states`` counts the checks that found each status."""

    name: str
    link: str
    seconds: float
    messages: Iterator[Message]
    waiting: deque[Message] = field(default_factory=deque)
    states: Counter[str] = field(default_factory=Counter)
    notices: list[str] = field(default_factory=list)
    alarms: int = 0

    def arrived_by(self, second: float) -> Iterator[Message]:
        while self.waiting or self._read_one():
            if self.waiting[0].arrives > second:
                return
            yield self.waiting.popleft()

    def _read_one(self) -> bool:
        if message := next(self.messages, None):
            self.waiting.append(message)
        return message is not None


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    data = os.environ.get("ICTAL_TEST_DATA")
    parser.add_argument(
        "folder",
        type=Path,
        nargs="?" if data else None,
        default=data and Path(data) / "nights",
        help="of recordings (default: nights, in ICTAL_TEST_DATA)",
    )
    parser.add_argument("--nights", type=int, help="only the first so many")
    parser.add_argument("--only", nargs="+", metavar="NAME", help="only these, such as p003")
    parser.add_argument("--skip", type=float, default=0, help="hours to leave out at the start")
    parser.add_argument("--hours", type=float, default=24, help="of each night, at most")
    parser.add_argument("--links", nargs="+", choices=LINKS, default=LINKS)
    parser.add_argument("--window", type=float, default=5, help="seconds in a message")
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    paths = [
        p for p in sorted(options.folder.glob("*.npz")) if p.stem in (options.only or [p.stem])
    ]
    sleepers = []
    for path in paths[: options.nights]:
        motion = read(path).signals["acc"]
        motion = motion.between(3600 * options.skip, 3600 * (options.skip + options.hours))
        for link in options.links if len(motion.values) else ():
            random = Random(f"{options.seed} {path.stem} {link}")
            messages = _messages(motion, link, options.window, random)
            sleepers.append(Sleeper(path.stem, link, len(motion.values) / motion.hz, messages))
    if not sleepers:
        parser.error(f"{options.folder} has no such recordings")
    began = time.monotonic()
    with installation.throwaway():
        _play(sleepers)
    _report(sleepers)
    print(f"Took {time.monotonic() - began:.0f} s.")
    sys.exit(any(sleeper.notices for sleeper in sleepers))


def _messages(motion: Signal, link: str, window: float, random: Random) -> Iterator[Message]:
    """A night's messages, in seconds from the start of the run."""
    size, connects = round(window * motion.hz), random.uniform(0, 5)
    for first in range(0, len(motion.values), size):
        values = np.ascontiguousarray(motion.values[first : first + size])
        start = connects + first / motion.hz
        arrives = start + len(values) / motion.hz + 0.05
        if link == "batches":
            arrives += (connects + 1 - arrives) % _BATCH_SECONDS
        if link != "lossy" or random.random() >= _LOST_SHARE:
            signals = {"acc": {"hz": motion.hz, "values": values}}
            yield Message(start, arrives, {"time": round(_EVENING + start, 3), "signals": signals})


def _play(sleepers: Sequence[Sleeper]) -> None:
    from alerts.models import Alert
    from benchmarks.protection import server
    from devices.ingest.entries import Arrival
    from patients import protection

    devices = server.enroll(f"{sleeper.name} {sleeper.link}" for sleeper in sleepers)
    pairs = list(zip(sleepers, devices, strict=True))
    with server.running(_EVENING) as ictal:
        second = 0
        while asleep := [pair for pair in pairs if second < pair[0].seconds]:
            second += server.CHECK_EVERY
            arrivals = [
                Arrival(device.username, message.payload(), _EVENING + message.arrives)
                for sleeper, device in asleep
                for message in sleeper.arrived_by(second)
            ]
            ictal.advance(_EVENING + second, sorted(arrivals, key=lambda arrival: arrival.at))
            statuses = protection.statuses([device.patient for _, device in asleep])
            for sleeper, device in asleep if second >= _SETTLING else ():
                sleeper.states[statuses[device.patient_id].state] += 1
            # Nobody answers a false alarm here, and its calls would go on for an hour.
            Alert.objects.filter(due_at__isnull=False).update(due_at=None)
            if second % 1800 == 0:
                print(f"{second / 3600:g} h played", file=sys.stderr)
    for sleeper, device in pairs:
        # Once a recording has ended, a notice that its data has stopped is true.
        ended = datetime.fromtimestamp(_EVENING + sleeper.seconds, UTC)
        alerts = device.patient.alerts.filter(created_at__lte=ended).order_by("pk")
        sleeper.alarms = alerts.filter(kind__in=Alert.EMERGENCIES).count()
        for alert in alerts.filter(kind=Alert.Kind.FAULT):
            sleeper.notices.append(f"{alert.fault.kind} ({alert.fault.severity})")
            hours = (alert.created_at.timestamp() - _EVENING) / 3600
            print(f"{sleeper.name}, {sleeper.link}, after {hours:.2f} h: {alert.reason}")


def _report(sleepers: Sequence[Sleeper]) -> None:
    print(f"\n{'link':12}{'nights':>7}{'hours':>8}{'protected':>11}{'degraded':>10}", end="")
    print(f"{'unprotected':>13}{'alarms':>8}  notices")
    for link in LINKS:
        if own := [sleeper for sleeper in sleepers if sleeper.link == link]:
            states = sum((sleeper.states for sleeper in own), Counter())
            protected, degraded, unprotected = (
                states[state] / max(states.total(), 1)
                for state in ("protected", "degraded", "unprotected")
            )
            kinds = Counter(notice for sleeper in own for notice in sleeper.notices)
            notices = ", ".join(f"{count} {kind}" for kind, count in kinds.most_common())
            print(
                f"{link:12}{len(own):7}{sum(s.seconds for s in own) / 3600:8.1f}{protected:11.2%}"
                f"{degraded:10.2%}{unprotected:13.2%}{sum(s.alarms for s in own):8}  {notices or 0}"
            )


if __name__ == "__main__":
    main()
