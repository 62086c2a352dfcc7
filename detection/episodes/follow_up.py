"""The work that follows an episode as windows arrive: its clip and its post-seizure check."""

import logging
from datetime import datetime, timedelta

from django.utils import timezone

from core import leases
from core.locks import Part, patient_lock
from core.transactions import isolated
from detection.episodes import clips, lifecycle, post_seizure, screening
from detection.models import Clip, Episode

log = logging.getLogger(__name__)

_LEASE, _RETRY = timedelta(seconds=3), timedelta(minutes=5)


def run_due(at_most: int) -> bool:
    """Follow up a few of the episodes that are due, and say whether there were any."""
    due = Clip.objects.filter(due_at__lte=timezone.now()).order_by("due_at")
    found = list(due.select_related("episode")[:at_most])
    for clip in found:
        # A clip that grows meanwhile is left due, to be read afresh.
        same = {"pk": clip.pk, "start": clip.start, "end": clip.end}
        if not (expiry := leases.take(due.filter(**same, due_at=clip.due_at), _LEASE)):
            continue
        # A window that arrives meanwhile moves `due_at`, and so keeps the clip on the list.
        ours = Clip.objects.filter(**same, due_at=expiry)
        with isolated(log, "Clip %s could not be followed up", clip.pk) as attempt:
            due_at = _follow(clip)
            ours.update(due_at=due_at, complete=due_at is None)
        if attempt.failed:
            ours.update(due_at=timezone.now() + _RETRY)
    return bool(found)


def _is_cued(episode: Episode, kind: str) -> bool:
    """Whether a warning sign has been cued since the episode last grew."""
    if episode.end <= timezone.now():
        return episode.cues.filter(kind=kind, at__gte=episode.end).exists()
    # No cue is dated ahead, as an episode in a burst of windows can be.
    return episode.cues.filter(kind=kind).exists()


def _follow(clip: Clip) -> datetime | None:
    """Do what is due, and return when to look again if the clip is not yet complete."""
    grew, whole = clips.cut(clip)
    episode = clip.episode
    for sign in post_seizure.warning_signs(episode) if screening.needs_check(episode) else ():
        with patient_lock(episode.patient_id, Part.EPISODES):
            if not _is_cued(episode, sign.kind):
                lifecycle.cue(episode, sign.kind, sign.at, sign.reason)
    now = timezone.now()
    if whole or (not grew and now >= clip.end + clips.QUIET):
        return None
    return max(clip.end, now) + clips.QUIET
