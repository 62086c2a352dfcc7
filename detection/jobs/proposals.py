"""Proposing an adjustment from a patient's reviewed episodes. Only a person applies it."""

from typing import Any

from biosignals import BadInput
from biosignals.detector import Progress
from detection.episodes import clips
from detection.jobs import runner, what_if
from detection.jobs.runner import Finish
from detection.jobs.training import reviewed_clips
from detection.models import Job
from detection.tuning import changes
from detection.tuning.setups import Mode, choices_of

ADAPTABLE = "fusion"


def start(patient_id: int, name: str, user: Any) -> Job:
    """Queue the search for an adjustment of one detector."""
    if name != ADAPTABLE:
        raise BadInput(
            f"only {ADAPTABLE} can be adjusted with the promise that a convulsion alarms"
        )
    return runner.start(
        patient_id, Job.Kind.PROPOSE, user, detector=name, after_change=changes.latest(patient_id)
    )


def run(job: Job, progress: Progress) -> Finish:
    """Search on the reviewed clips, then replay what was found over everything that is stored."""
    from biosignals.adaptation import propose  # keeps the scoring code out of the web server

    name = job.arguments["detector"]
    detector = choices_of(job.patient_id).setup(name).detector
    recordings = [clips.recording_of(clip) for clip in reviewed_clips(job.patient_id)]
    usable = [recording for recording in recordings if not detector.unable(recording.signals)]
    progress(0.1)
    confirmed = [recording for recording in usable if recording.seizures]
    proposal = propose(detector, confirmed, [r for r in usable if not r.seizures])
    if proposal is None:
        return _nothing("no adjustment removes a false alarm and still catches every seizure")
    parameters = changes.differences(name, proposal.parameters)
    change = {"detector": name, "mode": Mode.ALERT, "parameters": parameters, "model": None}
    comparison = what_if.compare(
        job.patient_id, change, what_if.DAYS, runner.part_of(progress, 0.4, 1)
    )
    # With all that came before it, a seizure can look different from how it does in its clip.
    if any(found["change"] == "lost" for found in comparison.changes):
        return _nothing("the adjustment that suits the clips would lose a confirmed seizure")
    return lambda: comparison.result() | {"change": change, "proposal": proposal.summary}


def _nothing(why: str) -> Finish:
    return lambda: {"summary": f"Nothing to propose: {why}."}
