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
from biosignals.framing import ROUNDING
from biosignals.runner import advance
from core import saving
from detection.pipeline import analysis, proof, routing, saved_state
from detection.pipeline.analysis import RunUpdate
from detection.pipeline.ordering import WearerBatch, fast_signal, follows
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.saved_state import Position, SeenSamples
from devices.storage import joining
from devices.storage.windows import join

#: A wearer who has sent nothing for this many seconds after a save was due is dropped from memory.
_FORGET_AFTER = 60.0
#: The same for the save itself, which is cheaper when it comes with a window.
_SAVE_AFTER = 6.0
#: A small board's very short windows are saved this many seconds apart, to spare an SD card.
_BOARD_INTERVAL = 10.0


@dataclass(slots=True, eq=False)
class SteadyWearer:
    """A wearer with one device, whose runs are ready for the next window."""

    #: The batch that will save the state.
    batch: WearerBatch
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
    #: Whether the next window must be saved, because that or the proof is out of the ordinary.
    has_news: bool = False
    #: What the silent detectors have yet to be given.
    unread: list[Signal] = field(default_factory=list)
    #: The signals of silent detectors that have no run yet. Only stored windows can warm one up.
    for_new_runs: tuple[str, ...] = ()

    @classmethod
    def after(cls, batch: WearerBatch) -> Self | None:
        """The wearer of a batch that has been saved, unless they need more care than this gives."""
        state, available = batch.state, batch.available_signals()
        if batch.wearer.drill or batch.held or len(available) != 1:
            return None
        ((device, names),) = available.items()
        seen = {name: state.seen[device][name] for name in names}
        own = cls(batch.following(), device, seen, state.head(device), [], [])
        live = {u.setup.key: u for u in batch.updates if u.device == device and not u.error}
        for setup in batch.setups:
            for sources in routing.routes(setup.detector, available).values():
                saved, update = state.runs.get((setup.key, device)), live.get(setup.key)
                if not setup.silent and not update:
                    return None
                own.is_raised |= bool(saved and saved.level and not setup.silent)
                run = update.run if update else saved and analysis.restore(setup, saved.state)
                if not (saved and run):
                    own.for_new_runs += tuple(sources)
                    continue
                run.stepped = []
                update = RunUpdate(batch.wearer, setup, device, run, saved.state, sources=sources)
                (own.silent if setup.silent else own.alerting).append(update)
        own.has_news = own.is_raised or state.proof.has_news
        return own

    def accepts(self, windows: Iterable[WaitingWindow], alerting_only: bool) -> bool:
        """Whether each window begins where the last one ended, with signals that it has had."""
        # While silent detectors sit out, a wearer must not take the dearer way for their sake.
        head, refused = self.head, () if alerting_only else self.for_new_runs
        ends: dict[str, float] = {}
        for window in windows:
            start, end = window.start.timestamp(), window.end.timestamp()
            if window.device_id != self.device or not follows(start, end, head):
                return False
            for signal in window.signals:
                if (name := signal.name) not in self.seen or name in refused:
                    return False
                reached = ends[name] if name in ends else self.seen[name].head
                is_exact = -ROUNDING < signal.start - reached < ROUNDING
                if not is_exact and not self._is_next(signal, window, reached):
                    return False
                ends[name] = signal.end
            head = end
        return True

    def _is_next(self, signal: Signal, window: WaitingWindow, reached: float) -> bool:
        """Whether a signal that does not begin exactly where it had ``reached`` can be taken."""
        # A window of pulse alone must not hide a gap in the motion, which stored windows may fill.
        is_gap = signal.start > reached and not follows(signal.start, signal.end, reached)
        if is_gap and signal is fast_signal(window):
            return False
        return self.seen[signal.name].position(signal) is Position.NEXT

    def is_due(self, windows: Sequence[WaitingWindow], now: float) -> bool:
        """Whether the state should be saved with these windows, which may be a quick burst."""
        saved_until = self.unread[0].start if self.unread else self.head
        is_long = windows[-1].end.timestamp() - saved_until > self.interval + 1
        return self.has_news or is_long or not 0 < self.save_at - now <= saving.LONGEST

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
        for pk in saved_state.overtaken({pk: own.batch.state.version for pk, own in taken.items()}):
            del taken[pk]
        return taken

    def put_back(self, unsaved: Mapping[int, SteadyWearer], saved: Iterable[WearerBatch]) -> None:
        self._wearers |= unsaved
        usual = saving.interval(len(self._wearers))
        for_short = saving.interval(len(self._wearers), at_least=_BOARD_INTERVAL)
        for batch in saved:
            if own := SteadyWearer.after(batch):
                pk = batch.wearer.patient_id
                own.interval = for_short if own.batch.window_seconds <= joining.SHORT else usual
                own.save_at = saving.next_time(pk, batch.now.timestamp(), own.interval)
                self._wearers[pk] = own

    def overdue(self, at: datetime, everyone: bool = False) -> list[int]:
        """The patients whose windows stopped before a save. The long silent ones are dropped."""
        now = at.timestamp()
        before = inf if everyone else now - _SAVE_AFTER
        late = {pk: own for pk, own in list(self._wearers.items()) if own.save_at < before}
        for pk, own in late.items():
            if not own.unread and now > own.save_at + _FORGET_AFTER:
                self._wearers.pop(pk, None)
        return [pk for pk, own in late.items() if own.unread]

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
        runs.append((own.batch.state.proof, update.judged()))
    proof.record_all(runs, now.timestamp())
    return {
        own
        for (own, _), (its_proof, judged) in zip(jobs, runs, strict=True)
        if judged.alarming or its_proof.has_news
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
