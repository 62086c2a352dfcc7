"""One wearer's part of a live batch: sorting their windows, and deciding who is fed what."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import inf

import numpy as np

from biosignals import Signal
from biosignals.detector import Level
from biosignals.framing import JITTER
from biosignals.runner import Run
from biosignals.units import ZERO_IS_MISSING
from detection.pipeline import history, routing
from detection.pipeline.analysis import Feed, restore
from detection.pipeline.history import WARM_UP, Stretch
from detection.pipeline.pending import Arrival
from detection.pipeline.saved_state import NEAR, Memory, Place, SavedRun, Wearer
from detection.tuning.setups import Setup
from devices.ingest.timeline import CLOCK_TOLERANCE

#: How long a detector waits for the same moment from another device.
WAIT = timedelta(seconds=3)
#: A device's signal that has not arrived for this long is no longer waited for, or preferred.
_ABSENT_SECONDS = 120
#: Samples this far behind another device's, in seconds, came too late to be combined with them.
_OUT_OF_STEP = 10
#: A level stands for this many seconds of frames that bring no verdict.
_LEVEL_SECONDS = 5
_ROUNDING = 0.01
_CALM = SavedRun(0, b"")


@dataclass(slots=True)
class Turn:
    """A wearer's new windows, in time order. ``offsets`` has each of their devices' clocks."""

    wearer: Wearer
    memory: Memory
    setups: list[Setup]
    offsets: dict[int, float]
    now: datetime
    arrivals: list[Arrival] = field(default_factory=list)
    #: The ids of windows that go to the late lane, and of those that wait for another device.
    late: set[int] = field(default_factory=set)
    held: set[int] = field(default_factory=set)
    feeds: list[Feed] = field(default_factory=list)
    #: What each feed that starts afresh must hear first.
    warm_ups: list[tuple[Feed, routing.Sources, list[Stretch]]] = field(default_factory=list)
    _fresh: dict[int, list[Signal]] = field(default_factory=lambda: defaultdict(list))
    _missed: set[tuple[int, str]] = field(default_factory=set)
    _repeats: bool = False
    _heads: dict[int, float] = field(default_factory=dict)

    def begin(self) -> list[Stretch]:
        """Set future-dated windows aside, and return the gaps that come before the others."""
        for device in list(self.memory.tracks):
            ahead = self.memory.head(device) - self.offsets.get(device, -inf) - self.now.timestamp()
            # It was deleted, or its clock has been put back.
            if ahead > NEAR or (ahead > CLOCK_TOLERANCE and self._goes_over_again(device)):
                self.memory.forget(device)
        self.late = {arrival.id for arrival in self.arrivals if arrival.future}
        self._heads = {device: self.memory.head(device) for device in self.offsets}
        gaps, reached = [], dict(self._heads)
        for arrival in self.arrivals:
            if not arrival.future:
                device, start = arrival.device_id, arrival.start.timestamp()
                if -inf < reached[device] < start - JITTER / 2:
                    gaps.append(Stretch(device, max(reached[device], start - WARM_UP), start))
                reached[device] = max(reached[device], arrival.end.timestamp())
        return gaps

    def take(self, filled: list[Stretch]) -> None:
        """Take in the windows, with whatever a backlog has meanwhile stored in their gaps."""
        pieces: list[tuple[int, Signal, Arrival | None]] = [
            (arrival.device_id, signal, arrival)
            for arrival in self.arrivals
            if not arrival.future
            for signal in arrival.signals
        ]
        pieces += [(gap.device, signal, None) for gap in filled for signal in history.read(gap)]
        for device, signal, arrival in sorted(pieces, key=lambda piece: piece[1].start):
            track = self.memory.track(device, signal.name)
            place = track.place(signal)
            if place is Place.LONG_PAST:
                self.late |= {arrival.id} if arrival else set()
            elif place is not Place.REPEAT or (arrival and arrival.held_until):
                self._fresh[device].append(signal)
                self._repeats |= place is Place.REPEAT
                track.add(signal)
                if place is Place.JUST_MISSED:
                    self._missed.add((device, signal.name))
                if arrival and (len(self.offsets) == 1 or _has_readings(signal)):
                    track.heard_at = max(track.heard_at, arrival.received_at.timestamp())

    def plan(self, alerting_only: bool) -> None:
        """Make a feed for each run that has new samples, and drop the runs that are over."""
        offer, saved = self._offer(), self.memory.runs
        self.memory.runs = {}
        for setup in self.setups:
            for device, sources in routing.routes(setup.detector, offer).items():
                before = saved.get((setup.key, device))
                if before and before.fingerprint != setup.fingerprint:
                    before = None
                signals = routing.signals_for(device, sources, self._fresh, self.offsets)
                if signals and not (alerting_only and setup.silent):
                    self._feed(setup, device, sources, signals, before)
                if before:
                    self.memory.runs[setup.key, device] = before

    def warm_up(self, stored: set[Stretch]) -> None:
        """Put the stored signal before the new samples of each feed that starts afresh."""
        heard: dict[Stretch, list[Signal]] = {}
        for feed, sources, stretches in self.warm_ups:
            for stretch in stored.intersection(stretches) - heard.keys():
                heard[stretch] = history.warm_up(stretch)
            earlier = {stretch.device: heard.get(stretch, []) for stretch in stretches}
            before = routing.signals_for(feed.device, sources, earlier, self.offsets)
            feed.signals = history.in_order(before + feed.signals)

    def remember(self) -> None:
        """Keep each feed's state, with the level that its detector is now at."""
        for feed in self.feeds:
            key = feed.setup.key, feed.device
            level, at, reason = self.memory.runs.get(key, _CALM)[2:]
            if feed.verdicts:
                last = feed.verdicts[-1]
                level, at, reason = last.level, last.time, last.reason
            if level and _reached(feed.run) > at + _LEVEL_SECONDS:
                level = Level.OK
            standing = (int(level), float(at), reason) if level else ()
            self.memory.runs[key] = SavedRun(feed.setup.fingerprint, feed.state, *standing)

    def _goes_over_again(self, device: int) -> bool:
        """Whether a device's new samples are dated well within what has been read already."""
        tracks = self.memory.tracks[device]
        return any(
            signal.end < track.head - JITTER and track.place(signal) is Place.REPEAT
            for arrival in self.arrivals
            if arrival.device_id == device and not (arrival.future or arrival.held_until)
            for signal in arrival.signals
            if (track := tracks.get(signal.name))
        )

    def _offer(self) -> routing.Offer:
        tracks = self.memory.tracks
        if len(tracks) <= 1:
            return tracks
        since = max(t.heard_at for own in tracks.values() for t in own.values()) - _ABSENT_SECONDS
        present = {name for own in tracks.values() for name in own if own[name].heard_at >= since}
        offer = {
            # A sensor that has stopped reading is still offered by a device that goes on sending.
            device: [
                name
                for name, track in own.items()
                if track.heard_at >= since or (name not in present and device in self._fresh)
            ]
            for device, own in tracks.items()
        }
        return {device: names for device, names in offer.items() if names}

    def _feed(
        self,
        setup: Setup,
        device: int,
        sources: routing.Sources,
        signals: list[Signal],
        before: SavedRun | None,
    ) -> None:
        missed = self._missed and any(sources.get(n) == source for source, n in self._missed)
        run = restore(setup, before.state) if before and not missed else None
        feed = Feed(self.wearer, setup, device, self.offsets[device], run or Run(setup.detector))
        feed.signals, feed.state = signals, before.state if before and run else b""
        if len(self.offsets) > 1 or self._repeats:
            self._keep_in_step(feed, sources)
        if run is None:
            feed.since = min(signal.start for signal in signals)
            stretches = []
            for source in set(sources.values()):
                since = feed.since + self.offsets[source] - feed.clock_offset
                stretches.append(Stretch(source, since - WARM_UP, max(since, self._heads[source])))
            self.warm_ups.append((feed, sources, stretches))
        self.feeds.append(feed)

    def _keep_in_step(self, feed: Feed, sources: routing.Sources) -> None:
        """Feed only as far as every device has got, or as windows have waited long enough for."""
        shifts = {source: feed.clock_offset - self.offsets[source] for source in sources.values()}
        own = [a for a in self.arrivals if a.device_id in shifts and a.id not in self.late]
        ends = {a.id: a.end.timestamp() + shifts[a.device_id] for a in own}
        horizon = max(
            [
                min(self.memory.head(source) + shift for source, shift in shifts.items()),
                *(ends[a.id] for a in own if a.received_at + WAIT <= self.now),
            ]
        )
        self.held |= {pk for pk, end in ends.items() if end > horizon + _ROUNDING}
        fed = {name: stream.end for name, stream in feed.run.streams.items()}
        for arrival in own:
            others = [end for n, end in fed.items() if sources.get(n) != arrival.device_id]
            start = arrival.start.timestamp() + shifts[arrival.device_id]
            if not arrival.held_until and start < max(others, default=-inf) - _OUT_OF_STEP:
                self.late |= set() if feed.setup.silent else {arrival.id}
        # A held window comes round again, after part of it or all of it has been fed.
        again = max((ends[a.id] for a in own if a.held_until), default=-inf)
        feed.signals = [
            s.between(fed.get(s.name, -inf) if s.start < again else -inf, horizon + _ROUNDING)
            for s in feed.signals
        ]


def _has_readings(signal: Signal) -> bool:
    values = signal.values
    return bool((values > 0 if signal.name in ZERO_IS_MISSING else np.isfinite(values)).any())


def _reached(run: Run) -> float:
    return max((stream.last_frame_end for stream in run.streams.values()), default=inf)
