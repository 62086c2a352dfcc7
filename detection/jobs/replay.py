"""Running two sets of detectors over the same stored signal, to compare their events."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

from django.db.models import Min

from biosignals import Event, Signal
from biosignals.events import events_from, merged
from biosignals.runner import Run
from detection.pipeline import routing
from detection.tuning.setups import Setup
from devices.models import Device, Window
from devices.storage import windows

_CHUNK = timedelta(minutes=10)
_Key = tuple[str, int]


@dataclass
class Replay:
    """Runs setups over signals that are fed in time order. Equal setups are run only once."""

    setups: Sequence[Setup]
    seconds: float = 0.0
    _runs: dict[tuple[_Key, int], Run] = field(default_factory=dict)
    _events: dict[_Key, list[Event]] = field(default_factory=lambda: defaultdict(list))

    def feed(self, signals: Mapping[int, list[Signal]]) -> None:
        """Take each device's next signals."""
        available = {pk: {signal.name for signal in own} for pk, own in signals.items() if own}
        lengths: dict[tuple[int, str], float] = defaultdict(float)
        for pk, own in signals.items():
            for signal in own:
                lengths[pk, signal.name] += signal.end - signal.start
        self.seconds += max(lengths.values(), default=0)
        for key, setup in {_key(setup): setup for setup in self.setups}.items():
            for pk, sources in routing.routes(setup.detector, available).items():
                run = self._runs.setdefault((key, pk), Run(setup.detector))
                verdicts = run.feed(routing.signals_for(sources, signals))
                self._events[key] += events_from(verdicts)

    def events(self, setups: Sequence[Setup]) -> list[Event]:
        """The episodes that these setups would have raised together."""
        return merged(event for setup in setups for event in self._events[_key(setup)])


def stored(
    devices: Sequence[Device], start: datetime, end: datetime
) -> Iterator[tuple[float, dict[int, list[Signal]]]]:
    """Yield the share that is done and each device's signals, ten minutes at a time."""
    first = None
    while (at := _next_sample(devices, start)) and at < end:
        first, start = first or at, at + _CHUNK
        signals = {device.pk: windows.read(device.pk, at, start) for device in devices}
        yield min(1, (start - first) / (end - first)), signals


def _next_sample(devices: Sequence[Device], after: datetime) -> datetime | None:
    times = []
    for device in devices:
        earliest = after - timedelta(seconds=device.longest_window)
        later = Window.objects.filter(device=device, start__gte=earliest, end__gt=after)
        if start := later.aggregate(start=Min("start"))["start"]:
            times.append(max(after, start))
    return min(times, default=None)


def _key(setup: Setup) -> _Key:
    return setup.detector.name, setup.fingerprint
