"""Analysing live windows: many patients' newest windows in one batch, saved in one transaction."""

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import chain

from django.utils import timezone

from biosignals.detector import Level, Verdict
from biosignals.seizure_types import FALL, UNCLASSIFIED
from core.transactions import brief_transaction
from detection.episodes import buzzers, cancels, clips, detections
from detection.pipeline import (
    analysis,
    claims,
    failures,
    history,
    lanes,
    pending,
    proof,
    saved_state,
    steady,
)
from detection.pipeline.claims import ISOLATE_AFTER, Claim
from detection.pipeline.ordering import WAIT, WearerBatch
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.saved_state import Wearer, WearerState
from detection.pipeline.steady import SteadyWearer, memory
from detection.tuning.setups import Setup, choices_of, running_by_patient

log = logging.getLogger(__name__)

_BATCH_WINDOWS, _FEWEST_EACH, _MOST_EACH = 2000, 4, 120
#: A patient whose claims keep failing has their windows analysed one by one, and in the end the
#: window that fails is skipped.
_ONE_BY_ONE, _GIVE_UP = ISOLATE_AFTER + 1, ISOLATE_AFTER + 4
#: A verdict older than this many seconds does not sound the buzzer, since the seizure is long over.
_RECENT = 300
_BEHIND = timedelta(seconds=10)
#: At most this many wearers whose windows have stopped are saved at once.
_MOST_IDLE = 500

#: Each patient's new windows, in time order.
_Windows = dict[int, list[WaitingWindow]]


def analyse_batches(claim: lanes.Claim) -> None:
    """Run the detectors on the windows of some pending batches, and save what they find."""
    by_patient = _by_patient(claim.windows())
    # Someone's data may have made the earlier claims fail, and patients' leases can find whose.
    apart = set(by_patient) if claim.attempts > ISOLATE_AFTER else claims.served_apart(by_patient)
    apart.update(pk for pk, own in by_patient.items() if len(own) > _MOST_EACH)
    set_apart = [window for pk in apart for window in by_patient.pop(pk)]
    pending.unpack([window for own in by_patient.values() for window in own])
    work = _Work(by_patient, _is_behind(claim.full, claim.since, by_patient))
    work.run(steadily=True)
    with brief_transaction():
        claim.finish()
        work.save()
        held = [replace(w, held_until=w.received_at + WAIT) for w in work.windows_in(work.held)]
        pending.add([*set_apart, *held, *work.windows_in(work.overtaken)])
        pending.add(work.windows_in(work.to_backlog), backlog=True)
    work.finish()


def analyse(claim: Claim) -> None:
    """The same for the live windows that the claimed patients have pending by themselves."""
    one_by_one = claim.attempts > _ONE_BY_ONE
    each = min(max(_BATCH_WINDOWS // len(claim.patient_ids), _FEWEST_EACH), _MOST_EACH)
    new_windows = pending.live(claim.patient_ids, each)
    attempts = _ONE_BY_ONE if one_by_one and len(new_windows) > 1 else 0
    if one_by_one:
        new_windows = new_windows[:1]
    if claim.attempts > _GIVE_UP:
        give_up(claim, new_windows, _ONE_BY_ONE)
        return
    pending.load(new_windows)
    by_patient = _by_patient(new_windows)
    since = new_windows[len(new_windows) // 2].received_at if new_windows else timezone.now()
    work = _Work(by_patient, _is_behind(claim.full, since, by_patient), one_by_one)
    work.run(steadily=False)
    with brief_transaction():
        ours = claim.finish(attempts)
        work.save(but=by_patient.keys() - ours)
        done = {window.id for window in new_windows if window.patient_id in ours}
        pending.remove(done - work.to_backlog - work.held - work.overtaken)
        pending.set_backlog(work.to_backlog, backlog=True)
        pending.hold(work.held, WAIT)
    work.finish()


def save_idle(at: datetime, everyone: bool = False) -> None:
    """Save the steady wearers whose windows had stopped by then, or ``everyone`` who is unsaved."""
    if overdue := memory.overdue(at.timestamp(), everyone)[:_MOST_IDLE]:
        work = _Work({pk: [] for pk in overdue})
        work.run(steadily=False)
        with brief_transaction():
            work.save()
        work.finish()


def give_up(claim: Claim, new_windows: Collection[WaitingWindow], attempts: int = 0) -> None:
    """Skip windows that keep crashing the worker. They stay stored."""
    with brief_transaction():
        for patient_id in claim.finish(attempts):
            log.error("Passed over %s windows of patient %s", len(new_windows), patient_id)
            pending.remove([window.id for window in new_windows])
            failures.note({(patient_id, failures.EVERY): "some windows could not be analysed"})


class _Work:
    """The analysis of some patients' new windows: ``run``, ``save``, and then ``finish``."""

    def __init__(
        self, by_patient: _Windows, alerting_only: bool = False, one_by_one: bool = False
    ) -> None:
        self._by_patient, self._now = by_patient, timezone.now()
        self._alerting_only, self._one_by_one = alerting_only, one_by_one
        self._unsaved: dict[int, SteadyWearer] = {}
        self._batches: list[WearerBatch] = []
        self._sounding: set[Wearer] = set()
        #: The patients whose settings have been read, and those whose settings have changed.
        self._settings_read: set[int] = set()
        self._outdated: set[int] = set()
        #: The ids of the windows that stay pending. Those whose wearer another worker has saved
        #: meanwhile must be analysed again, from that state.
        self.to_backlog: set[int] = set()
        self.held: set[int] = set()
        self.overtaken: set[int] = set()

    def run(self, steadily: bool) -> None:
        """Run the detectors. With ``steadily``, wearers for whom nothing is found stay unsaved."""
        known, unusual = memory.take(self._by_patient), dict(self._by_patient)
        if steadily:
            self._run_steady(known, unusual)
        self._sounding = {own.batch.wearer for own in known.values() if own.is_raised}
        closed = steady.close(known.values(), self._now, self._alerting_only)
        fresh = self._new_batches(unusual, {batch.wearer: batch.state for batch in closed})
        self._sounding |= {batch.wearer for batch in fresh if _raised(batch)}
        # Stored windows may hold whatever made the earlier attempts fail.
        _prepare(fresh, not self._one_by_one, self._alerting_only)
        analysis.run_detectors(update for batch in fresh for update in batch.updates)
        for batch in fresh:
            batch.store_runs()
        proof.record_all([run for b in fresh for run in b.to_prove()], self._now.timestamp())
        self._batches = closed + fresh
        # Whatever else brought a save about, the settings are read again with it.
        unread = {b.wearer.patient_id: b for b in closed if not unusual.get(b.wearer.patient_id)}
        for pk, setups in _setups_of(unread.keys() - self._settings_read):
            if setups != unread[pk].setups:
                self._outdated.add(pk)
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
        save_results([u for batch in self._batches for u in batch.updates], self._waiting_clips)

    def finish(self) -> None:
        """Once all is committed, sound the buzzers and keep the steady wearers in memory."""
        latest = {batch.wearer: batch for batch in self._batches}.values()
        for batch in latest:
            _update_buzzer(batch, batch.wearer in self._sounding)
        current = [batch for batch in latest if batch.wearer.patient_id not in self._outdated]
        memory.put_back(self._unsaved, current)

    def windows_in(self, ids: Collection[int]) -> list[WaitingWindow]:
        return [w for own in self._by_patient.values() for w in own if w.id in ids] if ids else []

    def _run_steady(self, known: dict[int, SteadyWearer], unusual: _Windows) -> None:
        """Take the wearers whose windows follow on out of ``unusual``, and run their detectors."""
        taken = {pk: own for pk, own in known.items() if own.accepts(unusual[pk])}
        now = self._now.timestamp()
        due = {pk for pk, own in taken.items() if own.is_due(unusual[pk], now)}
        # Settings are read again with each save, and any change takes the slower way.
        self._settings_read = due
        for pk, setups in _setups_of(due):
            if setups != taken[pk].batch.setups:
                del taken[pk]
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
        self, by_patient: _Windows, states: dict[Wearer, WearerState]
    ) -> list[WearerBatch]:
        if not (patient_ids := [pk for pk, own in by_patient.items() if own]):
            return []
        wearers, states = pending.wearers_of(patient_ids), saved_state.load(patient_ids) | states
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


def _setups_of(patient_ids: Collection[int]) -> Iterable[tuple[int, list[Setup]]]:
    return running_by_patient(patient_ids).items() if patient_ids else ()


def _by_patient(new_windows: Iterable[WaitingWindow]) -> _Windows:
    by_patient = defaultdict(list)
    for window in new_windows:
        by_patient[window.patient_id].append(window)
    return by_patient


def _is_behind(is_full: bool, since: datetime, by_patient: _Windows) -> bool:
    """Whether so much is waiting that silent detectors must give way to those that alert."""
    waited = timezone.now() - since
    if is_behind := is_full and waited > _BEHIND:
        message = "Detection is %.1f s behind: silent detectors sit out %d windows"
        log.warning(message, waited.total_seconds(), sum(map(len, by_patient.values())))
    return is_behind


def _prepare(batches: list[WearerBatch], use_history: bool, alerting_only: bool) -> None:
    gaps = [batch.find_gaps() for batch in batches]
    filled = history.read_each(
        history.with_windows([gap for own in gaps for gap in own if use_history])
    )
    for batch, own in zip(batches, gaps, strict=True):
        batch.take_in({gap: filled[gap] for gap in own if gap in filled})
        batch.plan_updates(alerting_only)
    wanted = {s for batch in batches for _, _, stretches in batch.warm_ups for s in stretches}
    if use_history and (stored := history.with_windows(wanted)):
        for batch in batches:
            batch.warm_up(stored)


def save_results(updates: list[analysis.RunUpdate], waiting_clips: Collection[int]) -> None:
    """Record the runs' events and errors. Call it in the transaction that ends the claim."""
    detections.record([found for update in updates if update.events for found in update.detected()])
    failed = [
        update
        for update in updates
        if update.error and not update.wearer.drill and not update.setup.trial
    ]
    failures.note({(f.wearer.patient_id, f.setup.detector.name): f.error for f in failed})
    clips.mark_due(waiting_clips)


def _raised(batch: WearerBatch) -> list[Verdict]:
    """The warnings and alarms that the wearer's alerting detectors are at."""
    # A saved run has no type, and a buzzer needs only to tell a fall from the rest.
    alerting = {
        s.key: FALL if s.key == FALL else UNCLASSIFIED for s in batch.setups if not s.silent
    }
    recent = batch.now.timestamp() - _RECENT
    return [
        Verdict(run.at, Level(run.level), onset=run.onset, reason=run.reason, type=alerting[key])
        for (key, _), run in batch.state.runs.items()
        if run.level and key in alerting and run.at > recent
    ]


def _update_buzzer(batch: WearerBatch, was_sounding: bool) -> None:
    recent = batch.now.timestamp() - _RECENT
    raised = _raised(batch)
    passed = [
        Verdict(event.end, Level.ALARM, onset=event.onset, reason=event.reason, type=event.type)
        for update in batch.updates
        for event in update.events
        if not update.setup.silent and event.end > recent
    ]
    if cancels.sound_unanswered(*batch.wearer, raised):
        return
    # An alarm may have begun and ended within this batch.
    if not cancels.sound_unanswered(*batch.wearer, passed, buzzers.BRIEFLY) and was_sounding:
        buzzers.sound(*batch.wearer, Level.OK, "")
