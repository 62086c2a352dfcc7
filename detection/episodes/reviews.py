"""Reviews: every one is kept, and the highest in rank decides what an episode is."""

from datetime import datetime, timedelta
from typing import Any

from django.utils import timezone

from biosignals import BadInput
from biosignals.seizure_types import SEIZURE_TYPES
from core.locks import Part, patient_lock
from detection.episodes import clips
from detection.models import Episode, Review
from patients import access

LONGEST = timedelta(hours=24)
#: Forms suggest these causes of a false alarm, but any short text is accepted.
USUAL_CAUSES = ("brushing teeth", "sport", "a vehicle", "housework", "play", "device taken off")
_RANKS = {"responder": 0, "wearer": 1, "family": 1, "doctor": 2}
_CLOCK_ERROR = timedelta(minutes=2)
_EARLIEST_YEAR = 1900


def record(
    episode: Episode,
    user: Any,
    verdict: str,
    cause: str = "",
    type: str = "",
    onset: datetime | None = None,
    end: datetime | None = None,
    notes: str = "",
) -> Review:
    """Add a review and bring ``episode`` up to date. With no user it is a responder's."""
    if verdict not in Review.Verdict.values:
        raise BadInput(f"the verdict must be one of {', '.join(Review.Verdict.values)}")
    if type and type not in SEIZURE_TYPES:
        raise BadInput(f"the type must be one of {', '.join(SEIZURE_TYPES)}")
    with patient_lock(episode.patient_id, Part.EPISODES):
        episode.refresh_from_db()
        if onset or end:
            check_times(onset or episode.onset, end or episode.end)
        review = episode.reviews.create(
            user=user,
            role=_role(user, episode.patient_id),
            verdict=verdict,
            cause=cause,
            type=type,
            onset=onset,
            end=end,
            notes=notes,
        )
        apply(episode)
        clips.keep(episode)
    return review


def ranked(episode: Episode) -> list[Review]:
    """An episode's reviews, the deciding one last: by rank, and then by time."""
    return sorted(episode.reviews.all(), key=lambda review: (_RANKS[review.role], review.pk))


def apply(episode: Episode, keep_end: bool = False) -> None:
    """Give an episode the verdict, and each correction, of the highest review that has one."""
    for review in ranked(episode):
        episode.status = review.verdict
        episode.type = review.type or episode.type
        episode.onset = review.onset or episode.onset
        if review.end and not keep_end:
            episode.end = review.end
    episode.end = max(episode.end, episode.onset)
    episode.save(update_fields=["status", "type", "onset", "end"])


def why_undeletable(episode: Episode, user: Any) -> str:
    """What keeps ``user`` from deleting an episode, or "" if nothing does."""
    if episode.source != Episode.Source.DIARY:
        return "Only a diary entry can be deleted: reject this episode in a review."
    reviewed = episode.reviews.filter(role=Review.Role.DOCTOR).exists()
    if reviewed and _role(user, episode.patient_id) != Review.Role.DOCTOR:
        return "A doctor has reviewed this, so only a doctor can delete it."
    return ""


def check_times(onset: datetime, end: datetime) -> None:
    """Refuse times that no seizure can have had."""
    if end < onset:
        raise BadInput("the end cannot come before the onset")
    if end - onset > LONGEST:
        raise BadInput("an episode can last at most 24 hours")
    if end > timezone.now() + _CLOCK_ERROR:
        raise BadInput("that time is in the future: check the date and the time zone")
    if onset.year < _EARLIEST_YEAR:
        raise BadInput(f"that time is before {_EARLIEST_YEAR}: check the year")


def _role(user: Any, patient_id: int) -> str:
    """An administrator who is not on the care team reviews with a doctor's rank."""
    if user is None:
        return Review.Role.RESPONDER
    outside = Review.Role.DOCTOR if access.is_administrator(user) else Review.Role.RESPONDER
    return access.role_of(user, patient_id) or outside
