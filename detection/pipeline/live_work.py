"""Analysing many patients' new live windows together, from memory or from their saved states."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterator
from itertools import chain

from django.utils import timezone

from detection.episodes import clips, detections
from detection.pipeline import analysis, history, pending, proof, results, saved_state, steady
from detection.pipeline.ordering import WAIT, WearerBatch
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.saved_state import Wearer, WearerState
from detection.pipeline.steady import SteadyWearer, memory
from detection.tuning.setups import choices_of, running_by_patient

log = logging.getLogger(__name__)

#: Each patient's new windows, in time order.
Windows = dict[int, list[WaitingWindow]]
_Steady = dict[int, SteadyWearer]


class LiveWork:
    """The analysis of some patients' new windows: ``run``, ``save``, and then ``finish``."""

    def __init__(
        self, by_patient: Windows, alerting_only: bool = False, one_by_one: bool = False
    ) -> None:
        self._by_patient, self._now = by_patient, timezone.now()
        self._alerting_only, self._one_by_one = alerting_only, one_by_one
        self._unsaved: _Steady = {}
        self._batches: list[WearerBatch] = []
        self._sounding: set[Wearer] = set()
        #: The batches from memory whose settings have changed, and which must not go back there.
        self._outdated: set[WearerBatch] = set()
        #: The ids of the windows that stay pending. Those whose wearer another worker has saved
        #: meanwhile must be analysed again, from that state.
        self.to_backlog: set[int] = set()
        self.held: set[int] = set()
        self.overtaken: set[int] = set()

    def run(self, steadily: bool) -> None:
        """Run the detectors. With ``steadily``, wearers for whom nothing is found stay unsaved."""
        known, unusual = memory.take(self._by_patient), dict(self._by_patient)
        now = self._now.timestamp()
        taken = {
            pk: own
            for pk, own in known.items()
            if steadily and own.accepts(unusual[pk], self._alerting_only)
        }
        due = {pk for pk, own in taken.items() if own.is_due(unusual[pk], now)}
        idle = {pk for pk in known if not unusual[pk]}
        # Settings are read again with these saves, and any change takes the slower way.
        for pk, setups in running_by_patient(due | idle).items() if due or idle else ():
            if setups != known[pk].batch.setups:
                self._outdated.add(known[pk].batch)
                taken.pop(pk, None)
        self._run_steady(taken, due, known, unusual)
        self._sounding = {own.batch.wearer for own in known.values() if own.is_raised}
        closed = steady.close(known.values(), self._now, self._alerting_only)
        fresh = self._new_batches(unusual, {batch.wearer: batch.state for batch in closed})
        self._sounding |= {batch.wearer for batch in fresh if results.raised_by(batch)}
        # Stored windows may hold whatever made the earlier attempts fail.
        _prepare(fresh, not self._one_by_one, self._alerting_only)
        analysis.run_detectors(update for batch in fresh for update in batch.updates)
        for batch in fresh:
            batch.store_runs()
        proof.record_all([run for b in fresh for run in b.to_prove()], now)
        self._batches = closed + fresh
        self._changes = saved_state.Changes({b.wearer: b.state for b in self._batches})
        self._waiting_clips = clips.waiting_for(self._new_windows(fresh))

    def save(self, but: Collection[int] = ()) -> None:
        """Save the states and what was found, inside a transaction. Leave out those in ``but``."""
        saved = self._changes.save(but)
        for batch in self._batches:
            if batch.wearer in saved:
                self.to_backlog |= batch.to_backlog
                self.held |= batch.held - batch.to_backlog
                for device, seconds in batch.moved_back.items():
                    detections.move_back(batch.wearer.patient_id, device, seconds)
            else:
                self.overtaken.update(window.id for window in batch.new_windows)
        self._batches = [batch for batch in self._batches if batch.wearer in saved]
        results.save([u for batch in self._batches for u in batch.updates], self._waiting_clips)

    def finish(self) -> None:
        """Once all is committed, sound the buzzers and keep the steady wearers in memory."""
        latest = {batch.wearer: batch for batch in self._batches}.values()
        for batch in latest:
            results.update_buzzer(batch, batch.wearer in self._sounding)
        memory.put_back(self._unsaved, [batch for batch in latest if batch not in self._outdated])

    def windows_in(self, ids: Collection[int]) -> list[WaitingWindow]:
        return [w for own in self._by_patient.values() for w in own if w.id in ids] if ids else []

    def _run_steady(
        self, taken: _Steady, due: Collection[int], known: _Steady, unusual: Windows
    ) -> None:
        """Run the ``taken`` wearers, who leave ``unusual``. Those left unsaved leave ``known``."""
        try:
            for pk, own in taken.items():
                own.take_in(unusual[pk])
            with_news = steady.run_alerting(taken.values(), self._now)
        except Exception:
            # The slower way starts from the saved states, and finds whose data is at fault.
            log.exception("A detector failed; running its patients from their saved states")
            for pk in taken:
                del known[pk]
            return
        for pk, own in taken.items():
            new_windows = unusual.pop(pk)
            if pk in due or own in with_news:
                own.batch.new_windows = new_windows
            else:
                self._unsaved[pk] = known.pop(pk)

    def _new_batches(
        self, by_patient: Windows, states: dict[Wearer, WearerState]
    ) -> list[WearerBatch]:
        if not (patient_ids := [pk for pk, own in by_patient.items() if own]):
            return []
        wearers = pending.wearers_of(patient_ids)
        sending = {wearers.get(w.device_id) for own in by_patient.values() for w in own}
        if to_load := {wearer.patient_id for wearer in sending - states.keys() if wearer}:
            states = saved_state.load(to_load) | states
        setups, devices = running_by_patient(patient_ids), defaultdict(list)
        for device, wearer in wearers.items():
            devices[wearer].append(device)
        at = self._now + WAIT if self._one_by_one else self._now
        batches: dict[Wearer, WearerBatch] = {}
        for window in chain.from_iterable(by_patient.values()):
            if window.device_id in wearers:  # Otherwise the device has been deleted since.
                wearer = wearers[window.device_id]
                if wearer not in batches:
                    state, own = states.get(wearer) or WearerState(), setups[wearer.patient_id]
                    own = choices_of(wearer.patient_id).running(drill=True) if wearer.drill else own
                    batches[wearer] = WearerBatch(wearer, state, own, devices[wearer], at)
                batches[wearer].new_windows.append(window)
        return list(batches.values())

    def _new_windows(self, fresh: list[WearerBatch]) -> Iterator[clips.NewWindow]:
        drills = {w.id for batch in fresh if batch.wearer.drill for w in batch.new_windows}
        for pk, own in self._by_patient.items():
            for window in own:
                yield clips.NewWindow(pk, window.id in drills, window.start, window.end)


def _prepare(batches: list[WearerBatch], use_history: bool, alerting_only: bool) -> None:
    gaps = [batch.find_gaps() for batch in batches]
    filled = history.read_each({gap for own in gaps for gap in own if use_history})
    for batch, own in zip(batches, gaps, strict=True):
        batch.take_in({gap: filled[gap] for gap in own if gap in filled})
        batch.plan_updates(alerting_only)
    wanted = {s for batch in batches for _, _, stretches in batch.warm_ups for s in stretches}
    if use_history and (stored := history.with_windows(wanted)):
        for batch in batches:
            batch.warm_up(stored)
