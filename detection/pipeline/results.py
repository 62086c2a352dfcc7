"""Acting on what detectors have found: recording it, and sounding the wearer's buzzers."""

from collections.abc import Collection

from biosignals.detector import Level, Verdict
from biosignals.seizure_types import FALL, UNCLASSIFIED
from detection.episodes import buzzers, cancels, clips, detections
from detection.pipeline import failures
from detection.pipeline.analysis import RunUpdate
from detection.pipeline.ordering import WearerBatch

#: A verdict older than this many seconds does not sound the buzzer, since the seizure is long over.
_RECENT = 300


def save(updates: list[RunUpdate], waiting_clips: Collection[int]) -> None:
    """Record the runs' events and errors. Call it in the transaction that ends the claim."""
    detections.record([found for update in updates if update.events for found in update.detected()])
    failed = [
        update
        for update in updates
        if update.error and not update.wearer.drill and not update.setup.trial
    ]
    failures.note({(f.wearer.patient_id, f.setup.detector.name): f.error for f in failed})
    clips.mark_due(waiting_clips)


def raised_by(batch: WearerBatch) -> list[Verdict]:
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


def update_buzzer(batch: WearerBatch, was_sounding: bool) -> None:
    """Sound or stop the buzzers, once the batch is committed."""
    recent = batch.now.timestamp() - _RECENT
    raised = raised_by(batch)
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
