"""Analysing live windows: many patients' newest windows in one batch, saved in one transaction."""

import logging
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta

from django.utils import timezone

from biosignals.detector import Level, Verdict
from biosignals.seizure_types import FALL, UNCLASSIFIED
from core.transactions import brief_transaction
from detection.episodes import buzzers, cancels, clips, detections
from detection.pipeline import analysis, failures, history, pending, saved_state
from detection.pipeline.claims import ISOLATE_AFTER, Claim
from detection.pipeline.ordering import WAIT, WearerBatch
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.saved_state import Wearer, WearerState
from detection.tuning.setups import choices_of, running_by_patient

log = logging.getLogger(__name__)

_BATCH_WINDOWS, _FEWEST_EACH, _MOST_EACH = 2000, 4, 120
#: A patient whose claims keep failing has their windows analysed one by one, and in the end the
#: window that fails is skipped.
_ONE_BY_ONE, _GIVE_UP = ISOLATE_AFTER + 1, ISOLATE_AFTER + 4
#: A verdict older than this many seconds does not sound the buzzer, since the seizure is long over.
_RECENT = 300
_BEHIND = timedelta(seconds=1)


def analyse(claim: Claim) -> None:
    """Run the claimed patients' detectors on their live windows, and save what they find."""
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
    batches = _batches(claim.patient_ids, new_windows, timezone.now(), one_by_one)
    sounding = {batch.wearer for batch in batches if _raised(batch)}
    # Stored windows may hold whatever made the earlier attempts fail.
    _prepare(batches, use_history=not one_by_one, alerting_only=_overloaded(claim, new_windows))
    analysis.run_detectors(update for batch in batches for update in batch.updates)
    for batch in batches:
        batch.store_runs()
        batch.record_proof()
    for batch in _commit(claim, new_windows, batches, attempts):
        _update_buzzer(batch, batch.wearer in sounding)


def give_up(claim: Claim, new_windows: Collection[WaitingWindow], attempts: int = 0) -> None:
    """Skip windows that keep crashing the worker. They stay stored."""
    with brief_transaction():
        for patient_id in claim.finish(attempts):
            log.error("Passed over %s windows of patient %s", len(new_windows), patient_id)
            pending.remove([window.id for window in new_windows])
            failures.note({(patient_id, failures.EVERY): "some windows could not be analysed"})


def _overloaded(claim: Claim, new_windows: list[WaitingWindow]) -> bool:
    """Whether so much is waiting that silent detectors must give way to those that alert."""
    if not claim.full or not new_windows:
        return False
    waited = timezone.now() - new_windows[len(new_windows) // 2].received_at
    if waited > _BEHIND:
        message = "Detection is %.1f s behind: silent detectors sit out %d windows"
        log.warning(message, waited.total_seconds(), len(new_windows))
    return waited > _BEHIND


def _batches(
    patient_ids: list[int], new_windows: list[WaitingWindow], now: datetime, without_waiting: bool
) -> list[WearerBatch]:
    wearers, states = pending.wearers_of(patient_ids), saved_state.load(patient_ids)
    setups = running_by_patient(patient_ids)
    devices = defaultdict(list)
    for device, wearer in wearers.items():
        devices[wearer].append(device)
    batches: dict[Wearer, WearerBatch] = {}
    for window in new_windows:
        if window.device_id in wearers:  # Otherwise the device has been deleted since.
            wearer = wearers[window.device_id]
            if wearer not in batches:
                known = states.get(wearer) or WearerState()
                at = now + WAIT if without_waiting else now
                own = (
                    choices_of(wearer.patient_id).running(drill=True)
                    if wearer.drill
                    else setups[wearer.patient_id]
                )
                batches[wearer] = WearerBatch(wearer, known, own, devices[wearer], at)
            batches[wearer].new_windows.append(window)
    return list(batches.values())


def _prepare(batches: list[WearerBatch], use_history: bool, alerting_only: bool) -> None:
    gaps = [batch.find_gaps() for batch in batches]
    filled = history.with_windows([gap for own in gaps for gap in own if use_history])
    for batch, own in zip(batches, gaps, strict=True):
        batch.take_in([gap for gap in own if gap in filled])
        batch.plan_updates(alerting_only)
    wanted = {s for batch in batches for _, _, stretches in batch.warm_ups for s in stretches}
    if use_history and (stored := history.with_windows(wanted)):
        for batch in batches:
            batch.warm_up(stored)


def _commit(
    claim: Claim, new_windows: list[WaitingWindow], batches: list[WearerBatch], attempts: int
) -> list[WearerBatch]:
    """Save the work for the patients whose lease still holds, and return their batches."""
    dumped = {batch.wearer: batch.state.dumps() for batch in batches}
    waiting_clips = clips.waiting_for(
        clips.NewWindow(*batch.wearer, w.start, w.end)
        for batch in batches
        for w in batch.new_windows
    )
    with brief_transaction():
        ours = claim.finish(attempts)
        batches = [batch for batch in batches if batch.wearer.patient_id in ours]
        saved_state.save({batch.wearer: dumped[batch.wearer] for batch in batches})
        to_backlog = {pk for batch in batches for pk in batch.to_backlog}
        held = {pk for batch in batches for pk in batch.held} - to_backlog
        pending.remove({w.id for w in new_windows if w.patient_id in ours} - to_backlog - held)
        pending.set_backlog(to_backlog, backlog=True)
        pending.hold(held, WAIT)
        for batch in batches:
            for device, seconds in batch.moved_back.items():
                detections.move_back(batch.wearer.patient_id, device, seconds)
        save_results([update for batch in batches for update in batch.updates], waiting_clips)
    return batches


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
