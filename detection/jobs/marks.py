"""Marking a seizure on an uploaded recording whose file does not mark it."""

import re
from typing import Any

from biosignals import BadInput, Event
from biosignals.detector import Progress
from biosignals.events import shifted
from biosignals.seizure_types import UNCLASSIFIED
from core.times import to_datetime
from detection.episodes import clips, reviews
from detection.jobs import runner, uploads
from detection.jobs.runner import Finish
from detection.models import Clip, Episode, Job, Review, Upload

_CLOCK = re.compile(r"(?:(?:(\d{1,3}):)?(\d{1,5}):)?(\d{1,7}(?:[.,]\d{1,6})?)")


def seconds_of(text: str) -> float:
    """Read a time from the start of a recording, such as 95, 1:35 or 2:01:35."""
    if not (found := _CLOCK.fullmatch(text.strip())):
        raise BadInput("write seconds, or minutes and seconds, as in 95 or 1:35")
    hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in found.groups())
    return 3600 * hours + 60 * minutes + seconds


def start(upload: Upload, user: Any, onset: float, end: float) -> Job:
    """Queue the marking, in seconds from the upload's start. Its clip needs the file read again."""
    if upload.seconds is None:
        raise BadInput("the file has yet to be read")
    if not 0 <= onset < end:
        raise BadInput("the end must come after the onset")
    return runner.start(
        upload.patient_id, Job.Kind.MARK, user, upload=upload.pk, onset=onset, end=end
    )


def run(job: Job, progress: Progress) -> Finish:
    """Confirm the episode that is at that time already, or else add one."""
    upload = Upload.objects.filter(pk=job.arguments["upload"]).first()
    if upload is None:
        raise BadInput("the recording has been deleted")
    onset, end = job.arguments["onset"], job.arguments["end"]
    marked = shifted(Event(onset, onset, end, UNCLASSIFIED, "marked by hand"), min(upload.starts))
    for recording, begins in uploads.dated_recordings(upload):
        # A second is allowed for, since people round the end of a recording.
        if begins <= marked.onset and marked.end <= begins + recording.seconds + 1:
            break
    else:
        raise BadInput(f"that is not within the recording, which holds {upload.seconds:.0f} s")
    first, last = to_datetime(marked.onset), to_datetime(marked.end)
    there = upload.episodes.filter(onset__lt=last, end__gt=first)
    times = [first, last]
    if clip := Clip.objects.filter(episode__in=there[:1]).first():
        times += [clip.start + clips.MARGIN, clip.end - clips.MARGIN]
    samples = uploads.cut(upload, recording, begins, min(times), max(times))

    def finish() -> dict[str, Any]:
        uploads.check_not_moved(upload)
        episode = there.first()
        if episode is None:
            episode = uploads.new_episode(upload, marked, Episode.Status.UNREVIEWED)
            episode.save()
        uploads.fill_clip(episode, samples)
        # This takes the lock that detection and calls for help wait for, so it comes last.
        reviews.record(episode, job.created_by, Review.Verdict.CONFIRMED, onset=first, end=last)
        summary = f"Marked a seizure from {onset:g} s to {end:g} s of {upload.name}."
        return {"summary": summary, "episodes": [episode.pk]}

    return finish
