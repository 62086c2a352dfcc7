"""Running many wearers' detectors at once, so that one which fails takes no other with it."""

import logging
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from math import inf

from biosignals import BadInput, Event, Signal
from biosignals.detector import Verdict
from biosignals.events import events_from
from biosignals.runner import Run, advance
from biosignals.seizure_types import urgency
from core.times import to_datetime
from detection.episodes.detections import DetectedEvent
from detection.pipeline.history import in_order
from detection.pipeline.saved_state import Wearer
from detection.tuning.setups import Setup

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Feed:
    """The signals for one run, and what came of them. Times are on ``device``'s clock."""

    wearer: Wearer
    setup: Setup
    device: int
    clock_offset: float
    run: Run
    #: The run as it was saved: before ``judge`` (empty for a new one), and after it.
    state: bytes = b""
    signals: list[Signal] = field(default_factory=list)
    #: Verdicts up to this time only warm the detector up.
    since: float = -inf
    verdicts: list[Verdict] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    error: str = ""

    def findings(self) -> list[DetectedEvent]:
        """Its events, ready to be recorded."""
        return [
            DetectedEvent(*self.wearer, self.device, self.setup, event, self.clock_offset)
            for event in self.events
        ]


def restore(setup: Setup, state: bytes) -> Run | None:
    """The run that was saved, or None if it is another version's or cannot be read."""
    try:
        return Run.loads(setup.detector, state)
    except (ValueError, TypeError):
        return None


def judge(feeds: Iterable[Feed]) -> None:
    """Run every feed, a detector at a time, with all wearers' frames stacked."""
    by_detector = defaultdict(list)
    for feed in feeds:
        by_detector[feed.setup.detector.name].append(feed)
    for name, stack in by_detector.items():
        before = [feed.state for feed in stack]
        try:
            _together(stack)
        except Exception:
            log.exception("Detector %s failed; running its patients apart", name)
            for feed, state in zip(stack, before, strict=True):
                _alone(feed, state)


def _together(feeds: Sequence[Feed]) -> None:
    results = advance([(feed.run, feed.signals) for feed in feeds])
    for feed, verdicts in zip(feeds, results, strict=True):
        _keep(feed, verdicts)


def _alone(feed: Feed, state: bytes) -> None:
    """Run a window at a time, starting afresh after each that fails."""
    detector = feed.setup.detector
    feed.run = (restore(feed.setup, state) if state else None) or Run(detector)
    feed.verdicts, feed.events, feed.state = [], [], feed.run.dumps()
    for _, window in groupby(in_order(feed.signals), key=lambda signal: signal.start):
        try:
            _keep(feed, [*feed.verdicts, *feed.run.feed(window)])
        except Exception as error:
            feed.error = str(error) if isinstance(error, BadInput) else type(error).__name__
            feed.run = Run(detector)
            feed.state = feed.run.dumps()


def _keep(feed: Feed, verdicts: list[Verdict]) -> None:
    if feed.since > -inf:
        verdicts = [verdict for verdict in verdicts if verdict.time > feed.since]
    events = events_from(verdicts) if verdicts else []
    for event in events:  # raise here, and not in the transaction that everybody shares
        urgency(event.type)
        to_datetime(event.onset), to_datetime(event.end)
    feed.verdicts, feed.events = verdicts, events
    feed.state = feed.run.dumps()
