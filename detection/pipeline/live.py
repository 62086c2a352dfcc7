"""The course of a claim of live windows: reading them, analysing them, and one transaction."""

import logging
from collections.abc import Collection, Sequence
from dataclasses import replace
from datetime import datetime, timedelta

from django.utils import timezone

from core.transactions import brief_transaction
from detection.grouping import group_by_patient
from detection.pipeline import claims, failures, lanes, pending
from detection.pipeline.claims import ISOLATE_AFTER, Claim
from detection.pipeline.live_work import LiveWork, Windows
from detection.pipeline.ordering import WAIT
from detection.pipeline.pending import WaitingWindow

log = logging.getLogger(__name__)

_BATCH_WINDOWS, _FEWEST_EACH, _MOST_EACH = 2000, 4, 120
#: A patient whose claims keep failing has their windows analysed one by one, and in the end the
#: window that fails is skipped.
_ONE_BY_ONE, _GIVE_UP = ISOLATE_AFTER + 1, ISOLATE_AFTER + 4
_BEHIND = timedelta(seconds=10)
#: At most this many wearers whose windows have stopped are saved at once.
_MOST_IDLE = 500


def analyse_batches(claim: lanes.Claim) -> None:
    """Run the detectors on the windows of some pending batches, and save what they find."""
    by_patient = group_by_patient(claim.windows())
    # Someone's data may have made the earlier claims fail, and patients' leases can find whose.
    apart = set(by_patient) if claim.attempts > ISOLATE_AFTER else claims.served_apart(by_patient)
    apart.update(pk for pk, own in by_patient.items() if len(own) > _MOST_EACH)
    set_apart = [window for pk in apart for window in by_patient.pop(pk)]
    pending.unpack([window for own in by_patient.values() for window in own])
    work = LiveWork(by_patient, _is_behind(claim.full, claim.since, by_patient))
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
    by_patient = group_by_patient(new_windows)
    since = new_windows[len(new_windows) // 2].received_at if new_windows else timezone.now()
    work = LiveWork(by_patient, _is_behind(claim.full, since, by_patient), one_by_one)
    work.run(steadily=False)
    with brief_transaction():
        ours = claim.finish(attempts)
        work.save(but=by_patient.keys() - ours)
        done = {window.id for window in new_windows if window.patient_id in ours}
        pending.remove(done - work.to_backlog - work.held - work.overtaken)
        pending.set_backlog(work.to_backlog, backlog=True)
        pending.hold(work.held, WAIT)
    work.finish()


def save_idle(patient_ids: Sequence[int]) -> None:
    """Save steady wearers whose windows have stopped."""
    if patient_ids:
        work = LiveWork({pk: [] for pk in patient_ids[:_MOST_IDLE]})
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


def _is_behind(is_full: bool, since: datetime, by_patient: Windows) -> bool:
    """Whether so much is waiting that silent detectors must give way to those that alert."""
    waited = timezone.now() - since
    if is_behind := is_full and waited > _BEHIND:
        message = "Detection is %.1f s behind: silent detectors sit out %d windows"
        log.warning(message, waited.total_seconds(), sum(map(len, by_patient.values())))
    return is_behind
