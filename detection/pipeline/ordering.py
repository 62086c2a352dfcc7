"""Putting one wearer's live windows in order, and deciding which samples each detector gets.

Windows can arrive late, twice or from several devices, but a detector must see each sample once and
in time order. ``live_work`` calls the methods of ``WearerBatch`` in the order in which they stand.
"""

from collections import defaultdict
from collections.abc import Mapping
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
from detection.pipeline.analysis import RunUpdate, restore
from detection.pipeline.history import WARM_UP, Stretch
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.proof import Judged, Proof
from detection.pipeline.saved_state import Position, SavedRun, SeenSamples, Wearer, WearerState
from detection.tuning.setups import Setup
from devices import wire

#: How long a detector waits for the same moment from another device.
WAIT = timedelta(seconds=3)
#: A device's signal that has not arrived for this long is no longer waited for, or preferred.
_ABSENT_SECONDS = 120
#: Samples this far behind another device's, in seconds, came too late to be combined with them.
_OUT_OF_STEP = 10
#: A warning or alarm ends after this many seconds of frames that bring no verdict.
_LEVEL_SECONDS = 5
_AHEAD_SECONDS, _PROMPT = 10, timedelta(seconds=10)
_ROUNDING, _FAST_HZ = 0.01, 4
#: Jitter of up to this many seconds is too short to hide a window.
_SHORTEST_GAP = 0.03
_NO_RUN = SavedRun(0, b"")


@dataclass(slots=True, eq=False)
class WearerBatch:
    """One wearer's part of a live batch. ``devices`` holds the ids of all their devices."""

    wearer: Wearer
    state: WearerState
    setups: list[Setup]
    devices: list[int]
    now: datetime
    new_windows: list[WaitingWindow] = field(default_factory=list)
    #: The length of the shortest window in the last batch before this one that had any.
    window_seconds: float = inf
    #: The ids of the windows that move to the backlog, and of those that wait for another device.
    to_backlog: set[int] = field(default_factory=set)
    held: set[int] = field(default_factory=set)
    #: By how many seconds ingest has moved back what was read of each of these devices.
    moved_back: dict[int, float] = field(default_factory=dict)
    updates: list[RunUpdate] = field(default_factory=list)
    #: For each new run, the stretches of stored signal that it must be given first.
    warm_ups: list[tuple[RunUpdate, routing.Sources, list[Stretch]]] = field(default_factory=list)
    _fresh: dict[int, list[Signal]] = field(default_factory=lambda: defaultdict(list))
    _missed: set[tuple[int, str]] = field(default_factory=set)
    _repeats: bool = False
    #: Where the samples end that filled a gap. They have no window that could be held back.
    _filled_until: float = -inf
    _heads: dict[int, float] = field(default_factory=dict)

    def find_gaps(self) -> list[Stretch]:
        """Move future-dated windows to the backlog, and return the gaps before the others."""
        for device in list(self.state.seen):
            if device not in self.devices or self._has_moved(device):
                self._start_afresh(device)
        self.to_backlog = {window.id for window in self.new_windows if window.future}
        self._heads = {device: self.state.head(device) for device in self.devices}
        gaps, reached = [], dict(self._heads)
        own_reached: dict[tuple[int, str], float] = {}
        # With one device, what looks like jitter may be a short window that a worker left unsaved.
        is_alone = len(self.state.seen) == 1 and not self.wearer.drill
        for window in self.new_windows:
            if window.future:
                continue
            device, start, end = window.device_id, window.start.timestamp(), window.end.timestamp()
            head = reached[device]
            # A long reading of a slow sensor must not hide a gap in the motion or the EEG.
            if main := fast_signal(window):
                if seen := self.state.seen.get(device, {}).get(main.name):
                    head = own_reached.get((device, main.name), seen.head)
                own_reached[device, main.name] = max(head, main.end)
            may_hide_one = is_alone and start - head > _SHORTEST_GAP
            if -inf < head < start and (may_hide_one or not follows(start, end, head)):
                # If this window has overtaken its own device's, it has the other devices' too.
                for each, since in (reached | {device: head}).items():
                    if -inf < since < start:
                        gaps.append(Stretch(each, max(since, start - WARM_UP), start))
            reached[device] = max(reached[device], end)
        return gaps

    def take_in(self, filled: Mapping[Stretch, list[Signal]]) -> None:
        """Accept the new windows, and the stored ones that lie in the gaps before them."""
        pieces: list[tuple[int, Signal, WaitingWindow | None]] = [
            (window.device_id, signal, window)
            for window in self.new_windows
            if not window.future
            for signal in window.signals
        ]
        pieces += [(gap.device, signal, None) for gap, own in filled.items() for signal in own]
        for device, signal, window in sorted(pieces, key=lambda piece: piece[1].start):
            samples = self.state.samples(device, signal.name)
            position = samples.position(signal)
            if position is Position.LONG_PAST:
                self.to_backlog |= {window.id} if window else set()
            elif position is not Position.REPEAT or (window and window.held_until):
                self._fresh[device].append(signal)
                self._repeats |= position is Position.REPEAT
                samples.add(signal)
                if position is Position.JUST_MISSED:
                    self._missed.add((device, signal.name))
                if window:
                    self.note_heard(samples, signal, window)
                else:
                    self._filled_until = max(self._filled_until, signal.end)

    def note_heard(self, samples: SeenSamples, signal: Signal, window: WaitingWindow) -> None:
        """Note a signal's arrival. Among several devices, one without readings does not count."""
        if len(self.devices) == 1 or _has_readings(signal):
            samples.heard_at = max(samples.heard_at, window.received_at.timestamp())

    def plan_updates(self, alerting_only: bool) -> None:
        """Make an update for each run that has new samples, and drop runs that no longer apply."""
        available, saved = self.available_signals(), self.state.runs
        self.state.runs = {}
        for setup in self.setups:
            for device, sources in routing.routes(setup.detector, available).items():
                before = saved.get((setup.key, device))
                if before and before.fingerprint != setup.fingerprint:
                    before = None
                signals = routing.signals_for(sources, self._fresh)
                if signals and not (alerting_only and setup.silent):
                    self._add_update(setup, device, sources, signals, before)
                if before:
                    self.state.runs[setup.key, device] = before

    def warm_up(self, stored: set[Stretch]) -> None:
        """Put the stored signal in front of the new samples of each new run."""
        earlier_signals: dict[Stretch, list[Signal]] = {}
        for update, sources, stretches in self.warm_ups:
            for stretch in stored.intersection(stretches) - earlier_signals.keys():
                earlier_signals[stretch] = history.warm_up(stretch)
            earlier = {stretch.device: earlier_signals.get(stretch, []) for stretch in stretches}
            before = routing.signals_for(sources, earlier)
            update.signals = history.in_order(before + update.signals)

    def store_runs(self) -> None:
        """Keep each run's state, with the level that its detector is now at."""
        for update in self.updates:
            key = update.setup.key, update.device
            level, at, reason, onset = self.state.runs.get(key, _NO_RUN)[2:]
            if update.verdicts:
                last = update.verdicts[-1]
                level, at, reason, onset = last.level, last.time, last.reason, last.onset
            if level and _reached(update.run) > at + _LEVEL_SECONDS:
                level = Level.OK
            current = (int(level), float(at), reason, float(onset)) if level else ()
            self.state.runs[key] = SavedRun(update.setup.fingerprint, update.state, *current)

    def to_prove(self) -> list[tuple[Proof, Judged]]:
        """What the alerting detectors have now given verdicts on, for ``proof.record_all``."""
        proof = self.state.proof
        proof.keep_only([s.detector.name for s in self.setups if not s.silent], self.devices)
        return [(proof, u.judged()) for u in self.updates if not (u.setup.silent or u.error)]

    def following(self) -> "WearerBatch":
        """The batch that carries on from this one's state. It has no windows yet."""
        lengths = [(window.end - window.start).total_seconds() for window in self.new_windows]
        same = self.wearer, self.state, self.setups, self.devices, self.now
        return WearerBatch(*same, window_seconds=min(lengths, default=self.window_seconds))

    def _start_afresh(self, device: int) -> None:
        if own := [window for window in self.new_windows if window.device_id == device]:
            start = min(window.start for window in own).timestamp()
            self.state.proof.shift(device, start)
            if any(window.moved for window in own):
                self.moved_back[device] = self.state.head(device) - start
        self.state.forget(device)

    def _has_moved(self, device: int) -> bool:
        """Whether what the detectors have read no longer lies before a device's new windows."""
        own = [w for w in self.new_windows if w.device_id == device and not w.future]
        if any(window.moved and not window.held_until for window in own):
            return True
        # A burst can run ahead of real time, and is then overtaken by the stream that follows it.
        ahead = self.state.head(device) - _AHEAD_SECONDS
        return ahead > self.now.timestamp() and any(
            w.end.timestamp() < ahead and abs(w.end - w.received_at) <= _PROMPT for w in own
        )

    def available_signals(self) -> routing.SignalNames:
        """The signals that each device can supply at present."""
        seen = self.state.seen
        if len(seen) <= 1:
            return seen
        since = max(t.heard_at for own in seen.values() for t in own.values()) - _ABSENT_SECONDS
        present = {name for own in seen.values() for name in own if own[name].heard_at >= since}
        available = {
            # If no device has readings of a signal, a device that is still sending goes on
            # supplying it.
            device: [
                name
                for name, samples in own.items()
                if samples.heard_at >= since or (name not in present and device in self._fresh)
            ]
            for device, own in seen.items()
        }
        return {device: names for device, names in available.items() if names}

    def _add_update(
        self,
        setup: Setup,
        device: int,
        sources: routing.Sources,
        signals: list[Signal],
        before: SavedRun | None,
    ) -> None:
        missed = self._missed and any(sources.get(n) == source for source, n in self._missed)
        run = restore(setup, before.state) if before and not missed else None
        update = RunUpdate(self.wearer, setup, device, run or Run(setup.detector))
        update.signals, update.state = signals, before.state if before and run else b""
        update.sources = sources
        if len(self.devices) > 1 or self._repeats:
            self._align_devices(update, sources)
        if run is None:
            update.since = min(signal.start for signal in signals)
            stretches = [
                Stretch(source, update.since - WARM_UP, max(update.since, self._heads[source]))
                for source in set(sources.values())
            ]
            self.warm_ups.append((update, sources, stretches))
        self.updates.append(update)

    def _align_devices(self, update: RunUpdate, sources: routing.Sources) -> None:
        """Cut an update at the time that all its devices have reached, and hold back the rest.

        A window that has waited for ``WAIT`` is not held any longer.
        """
        devices = set(sources.values())
        own = [
            w for w in self.new_windows if w.device_id in devices and w.id not in self.to_backlog
        ]
        ends = {w.id: w.end.timestamp() for w in own}
        horizon = max(
            [
                min(map(self.state.head, devices)),
                self._filled_until,
                *(ends[w.id] for w in own if w.received_at + WAIT <= self.now),
            ]
        )
        self.held |= {pk for pk, end in ends.items() if end > horizon + _ROUNDING}
        fed = {name: stream.end for name, stream in update.run.streams.items()}
        for window in own:
            others = [end for n, end in fed.items() if sources.get(n) != window.device_id]
            start = window.start.timestamp()
            if not window.held_until and start < max(others, default=-inf) - _OUT_OF_STEP:
                self.to_backlog |= set() if update.setup.silent else {window.id}
        # A held window is claimed again, and the run may already have had some or all of it.
        again = max((ends[w.id] for w in own if w.held_until), default=-inf)
        update.signals = [
            s.between(fed.get(s.name, -inf) if s.start < again else -inf, horizon + _ROUNDING)
            for s in update.signals
        ]


def follows(start: float, end: float, head: float) -> bool:
    """Whether a window begins at ``head``, but for jitter that leaves no room for another."""
    return abs(start - head) <= min(JITTER, end - start) / 2


def fast_signal(window: WaitingWindow) -> Signal | None:
    """A window's main signal, unless it is slow. A gap in it is filled from stored windows."""
    main = wire.main_signal(window.signals) if window.signals else None
    return main if main and main.hz >= _FAST_HZ else None


def _has_readings(signal: Signal) -> bool:
    values = signal.values
    return bool((values > 0 if signal.name in ZERO_IS_MISSING else np.isfinite(values)).any())


def _reached(run: Run) -> float:
    return max((stream.last_frame_end for stream in run.streams.values()), default=inf)
