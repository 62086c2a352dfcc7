"""Wearers whose windows simply follow one another, which a worker keeps in its memory.

Each such window goes straight to the alerting detectors. The silent ones get the samples in one
piece when the state is next saved, which is at once if anything is found, and otherwise as
``core.saving`` says. Nothing unsaved is needed: a worker that starts from the saved state sees a
gap before the next window, and fills it from the stored ones.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from math import inf
from typing import Self

from biosignals import Signal
from biosignals.runner import Run, advance
from core import saving
from detection.pipeline import analysis, proof, routing, saved_state
from detection.pipeline.analysis import RunUpdate
from detection.pipeline.ordering import WearerBatch, follows
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.saved_state import Position, SeenSamples, WearerState
from devices.storage import joining
from devices.storage.windows import join

#: A wearer who has sent nothing for this many seconds after a save was due is dropped from memory.
_FORGET_AFTER = 60.0
#: The same for the save itself, which is cheaper when it comes with a window.
_SAVE_AFTER = 6.0
#: A small board is saved as seldom as on a server with this many wearers, to spare an SD card.
_SHORT_WINDOWS_COUNT_AS = 2500


@dataclass(slots=True, eq=False)
class SteadyWearer:
    """A wearer with one device, whose runs are ready for the next window."""

    #: The batch that will save the state.
    batch: WearerBatch
    state: WearerState
    device: int
    seen: Mapping[str, SeenSamples]
    #: Where the newest window ends.
    head: float
    alerting: list[RunUpdate]
    silent: list[RunUpdate]
    #: The seconds between its saves, and when the next is due.
    interval: float = 0.0
    save_at: float = 0.0
    #: Whether an alerting detector is at a warning or an alarm, whose end must be saved too.
    is_raised: bool = False
    #: What the silent detectors have yet to be given.
    unread: list[Signal] = field(default_factory=list)

    @classmethod
    def after(cls, batch: WearerBatch) -> Self | None:
        """The wearer of a batch that has been saved, unless they need more care than this gives."""
        state, available = batch.state, batch.available_signals()
        if batch.wearer.drill or batch.held or len(available) != 1:
            return None
        ((device, names),) = available.items()
        seen = {name: state.seen[device][name] for name in names}
        following = WearerBatch(batch.wearer, state, batch.setups, batch.devices, batch.now)
        own = cls(following, state, device, seen, state.head(device), [], [])
        live = {u.setup.key: u for u in batch.updates if u.device == device and not u.error}
        for setup in batch.setups:
            for sources in routing.routes(setup.detector, available).values():
                saved, update = state.runs.get((setup.key, device)), live.get(setup.key)
                if not setup.silent and not update:
                    return None
                own.is_raised |= bool(saved and saved.level and not setup.silent)
                run = update.run if update else saved and analysis.restore(setup, saved.state)
                update = RunUpdate(batch.wearer, setup, device, run or Run(setup.detector))
                update.sources, update.state = sources, saved.state if saved else b""
                update.run.stepped = []
                (own.silent if setup.silent else own.alerting).append(update)
        return own

    def accepts(self, windows: Iterable[WaitingWindow]) -> bool:
        """Whether each window begins where the last one ended, with signals that it has had."""
        head = self.head
        for window in windows:
            start, end = window.start.timestamp(), window.end.timestamp()
            if window.device_id != self.device or not follows(start, end, head):
                return False
            for signal in window.signals:
                samples = self.seen.get(signal.name)
                if not samples or samples.position(signal) is not Position.NEXT:
                    return False
            head = end
        return True

    def is_due(self, windows: Sequence[WaitingWindow], now: float) -> bool:
        """Whether the state should be saved with these windows, which may be a quick burst."""
        saved_until = self.unread[0].start if self.unread else self.head
        is_long = windows[-1].end.timestamp() - saved_until > self.interval + 1
        return is_long or not 0 < self.save_at - now <= saving.LONGEST

    def take_in(self, windows: Sequence[WaitingWindow]) -> None:
        """Give windows that it ``accepts`` to the alerting runs, and keep them for the others."""
        signals = []
        for window in windows:
            for signal in window.signals:
                samples = self.seen[signal.name]
                samples.add(signal)
                self.batch.note_heard(samples, signal, window)
            signals += window.signals
        self.head = windows[-1].end.timestamp()
        self.unread += signals
        for update in self.alerting:
            update.signals = signals


class Memory:
    """One worker's steady wearers, by patient id.

    A wearer is taken out before any change, and put back only once that is committed.
    """

    def __init__(self) -> None:
        self._wearers: dict[int, SteadyWearer] = {}

    def __len__(self) -> int:
        return len(self._wearers)

    def take(self, patient_ids: Iterable[int]) -> dict[int, SteadyWearer]:
        """Take these patients' wearers out, less any whose state another worker has saved since."""
        taken = {pk: own for pk in patient_ids if (own := self._wearers.pop(pk, None))}
        for pk in saved_state.overtaken({pk: own.state.version for pk, own in taken.items()}):
            del taken[pk]
        return taken

    def put_back(self, unsaved: Mapping[int, SteadyWearer], saved: Iterable[WearerBatch]) -> None:
        self._wearers |= unsaved
        usual = saving.interval(len(self._wearers))
        for_short = saving.interval(max(len(self._wearers), _SHORT_WINDOWS_COUNT_AS))
        for batch in saved:
            if own := SteadyWearer.after(batch):
                pk, lengths = batch.wearer.patient_id, (w.end - w.start for w in batch.new_windows)
                is_short = any(length.total_seconds() <= joining.SHORT for length in lengths)
                own.interval = for_short if is_short else usual
                own.save_at = saving.next_time(pk, batch.now.timestamp(), own.interval)
                self._wearers[pk] = own

    def overdue(self, now: float, everyone: bool = False) -> list[int]:
        """The patients whose windows stopped before a save. The long silent ones are dropped."""
        before = inf if everyone else now - _SAVE_AFTER
        late = [own for own in list(self._wearers.values()) if own.save_at < before]
        for own in late:
            if not own.unread and now > own.save_at + _FORGET_AFTER:
                self._wearers.pop(own.batch.wearer.patient_id, None)
        return [own.batch.wearer.patient_id for own in late if own.unread]

    def clear(self) -> None:
        self._wearers.clear()


memory = Memory()


def run_alerting(wearers: Collection[SteadyWearer], now: datetime) -> set[SteadyWearer]:
    """Run the alerting detectors on what was taken in. Returns the wearers who have news."""
    jobs = [(own, update) for own in wearers for update in own.alerting]
    results = advance([(update.run, update.signals) for _, update in jobs])
    runs = []
    for (own, update), verdicts in zip(jobs, results, strict=True):
        update.verdicts, update.stepped = verdicts, update.run.stepped
        runs.append((own.state.proof, update.judged()))
    proof.record_all(runs, now.timestamp())
    return {
        own
        for (own, _), (its_proof, judged) in zip(jobs, runs, strict=True)
        if judged.alarming or own.is_raised or its_proof.has_news
    }


def close(wearers: Iterable[SteadyWearer], now: datetime, alerting_only: bool) -> list[WearerBatch]:
    """Bring the silent detectors up to date, and give each wearer's state ready to be saved."""
    batches, silent = [], []
    for own in wearers:
        batch = own.batch
        batch.now, batch.updates = now, [*own.alerting]
        for update in own.alerting:
            analysis.store_result(update, update.verdicts)
        if own.unread and not alerting_only:
            signals = join(own.unread, exactly=True)
            for update in own.silent:
                update.signals = signals
            silent += own.silent
            batch.updates += own.silent
        batches.append(batch)
    analysis.run_detectors(silent)
    for batch in batches:
        batch.store_runs()
    return batches
