"""Reviews: a new one replaces none, and the highest in rank decides what an episode is."""

from collections.abc import Collection
from datetime import datetime, timedelta
from typing import Any

from django.db.models import Max, Min, QuerySet
from django.utils import timezone

from biosignals import BadInput
from biosignals.seizure_types import FALL, SEIZURE_TYPES
from core.locks import Part, patient_lock
from detection.episodes import clips
from detection.models import Cue, Episode, Review
from detection.models.episodes import ALARM_LAG, MERGE
from detection.models.reviews import CLOCK_ERROR
from patients import access
from patients.models import GroupMember

LONGEST = timedelta(hours=24)
#: Forms suggest these causes of a false alarm, but any short text is accepted.
USUAL_CAUSES = ("brushing teeth", "sport", "a vehicle", "housework", "play", "device taken off")
NOT_YOURS = "Only a doctor can take back another person's review."
_RANKS = {"responder": 0, "carer": 1, "wearer": 1, "family": 1, "doctor": 2}
_CORRECTABLE = ("type", "onset", "end")
_EARLIEST_YEAR = 1900
_IN_THE_FUTURE = "that time is in the future: check the date and the time zone"
#: A correction that takes a time this much further from the alarm is questioned.
_FAR = timedelta(minutes=30)


def record(
    episode: Episode,
    user: Any,
    verdict: str,
    cause: str = "",
    type: str = "",
    onset: datetime | None = None,
    end: datetime | None = None,
    notes: str = "",
    at_desk: bool = False,
) -> Review:
    """Add a review and bring ``episode`` up to date. With no user it is a responder's.

    At the review desk an administrator has a doctor's rank, whatever their place on the care team.
    """
    if verdict not in Review.Verdict.values:
        raise BadInput(f"the verdict must be one of {', '.join(Review.Verdict.values)}")
    if type == FALL and episode.is_fall:
        type = ""  # This corrects nothing, and must not outrank a seizure that is detected later.
    if type and type not in SEIZURE_TYPES:
        raise BadInput(f"the type must be one of {', '.join(SEIZURE_TYPES)}")
    with patient_lock(episode.patient_id, Part.EPISODES):
        episode.refresh_from_db()
        if onset or end:
            check_times(onset or episode.onset, end or episode.end)
        seen_until = max(episode.end, end or episode.end)
        seen_seconds = (seen_until - episode.alarm_at).total_seconds()
        was_merged = episode.merged_into is not None
        while episode.merged_into:
            episode = episode.merged_into
        as_doctor = at_desk and access.is_administrator(user)
        role = Review.Role.DOCTOR if as_doctor else _role(user, episode.patient_id)
        said = {"user": user, "role": role, "verdict": verdict, "cause": cause, "type": type}
        said |= {"onset": onset, "end": end, "notes": notes}
        if user and (repeated := _repeated(episode, said, seen_seconds)):
            return repeated
        review = episode.reviews.create(**said, seen_seconds=seen_seconds)
        before = {name: getattr(episode, name) for name in ("status", *_CORRECTABLE)}
        (after_growth if was_merged else apply)(episode)
        review.replaced = {k: was for k, was in before.items() if was != getattr(episode, k)}
        if episode.timing != Episode.Timing.DAY:
            clips.follow(episode, *_as_detected(episode))
    return review


def _repeated(episode: Episode, said: dict[str, Any], seen_seconds: float) -> Review | None:
    """The episode's latest review, if it says just this and nothing has happened since."""
    latest = episode.reviews.order_by("-pk").values("pk")[:1]
    standing = episode.reviews.filter(outdated=False, seen_seconds__gte=seen_seconds)
    return standing.filter(pk__in=latest, **said).first()


def ranked(episode: Episode) -> list[Review]:
    """An episode's reviews, the deciding one last: the outdated first, then by rank and time."""
    return sorted(episode.reviews.all(), key=lambda r: (not r.outdated, _RANKS[r.role], r.pk))


def apply(episode: Episode, keep_end: bool = False) -> None:
    """Give an episode the verdict, and each correction, of the highest review that has one."""
    before = {name: getattr(episode, name) for name in _CORRECTABLE}
    episode.status, end = Episode.Status.UNREVIEWED, episode.end
    for review in ranked(episode):
        if review.outdated:
            continue
        episode.status = review.verdict
        episode.type = review.type or episode.type
        episode.onset = review.onset or episode.onset
        # An end that was given too soon must not cut off what came after it.
        if review.end and not keep_end and _unseen(episode, review) <= ALARM_LAG:
            end = review.end
    episode.end = max(end, episode.onset)
    replaced = {name: str(was) for name, was in before.items() if was != getattr(episode, name)}
    if "onset" in replaced and episode.timing == Episode.Timing.DAY:
        replaced["timing"], episode.timing = episode.timing, Episode.Timing.TIME
    episode.uncorrected = replaced | episode.uncorrected
    episode.save(update_fields=["status", "timing", *_CORRECTABLE, "uncorrected"])


def removable(episode: Episode, user: Any, among: Collection[Review]) -> list[Review]:
    """The reviews that ``user`` may take back: their own, and for a doctor any."""
    own = [review for review in among if review.user_id == user.pk]
    may_take_others = len(own) < len(among) and _is_doctor(user, episode.patient_id)
    return list(among) if may_take_others else own


def remove(review: Review) -> None:
    """Take a review back. Its episode becomes what the detectors and the other reviews make it."""
    with patient_lock(review.episode.patient_id, Part.EPISODES):
        # The review may have gone since it was read, or have moved with a merged episode.
        if (episode := Episode.objects.filter(reviews=review.pk).first()) is None:
            return
        Review.objects.filter(pk=review.pk).delete()
        original = _uncorrected(episode)
        for name in _CORRECTABLE:
            # A value that has changed since the review is not that review's to take back.
            if name in original and getattr(review, name) == getattr(episode, name):
                setattr(episode, name, original[name])
                episode.uncorrected.pop(name, None)
        if "onset" not in episode.uncorrected:
            episode.timing = episode.uncorrected.pop("timing", episode.timing)
        # A review's end counts only once the ends that its reviewer saw are in force again.
        for _ in range(max(1, episode.reviews.exclude(end=None).count())):
            apply(episode)
        if episode.timing != Episode.Timing.DAY:
            # Fetching samples would also repeat the post-seizure check, which can raise an alert.
            clips.follow(episode, *_as_detected(episode), fetch=False)


def _as_detected(episode: Episode) -> list[datetime]:
    """An episode's times before any review. A diary entry's were only ever someone's word."""
    if episode.source == Episode.Source.DIARY or not episode.uncorrected.keys() & {"onset", "end"}:
        return []
    return [at for name, at in _uncorrected(episode).items() if name != "type"]


def _uncorrected(episode: Episode) -> dict[str, Any]:
    """The type and times that an episode would have with no review, as far as they are known."""
    found = {
        name: datetime.fromisoformat(text) if name in ("onset", "end") else text
        for name, text in episode.uncorrected.items()
    }
    # The detectors may have gone on alarming since. They are also all that early releases kept.
    detected = episode.detections.aggregate(onset=Min("onset"), end=Max("end"))
    for name, outermost in (("onset", min), ("end", max)):
        if detected[name]:
            found[name] = outermost(detected[name], found.get(name, detected[name]))
    return found


def after_growth(episode: Episode) -> None:
    """Set aside the verdicts on an episode that has outgrown them. Needs the lock.

    Once its alert has been called off, further shaking alerts afresh, and no earlier verdict covers
    that. Otherwise the reviewer is looking at the same shaking, which may go on for a while.
    """
    doubts = list(_doubts(episode))
    called_off = any(review.role == Review.Role.RESPONDER for review in doubts)
    called_off = called_off or episode.cues.filter(kind=Cue.Kind.CANCEL).exists()
    allowed = ALARM_LAG if called_off else MERGE
    outgrown = [review.pk for review in doubts if _unseen(episode, review) > allowed]
    episode.reviews.filter(pk__in=outgrown).update(outdated=True)
    apply(episode, keep_end=True)


def after_help(episode: Episode, at: datetime) -> None:
    """Set aside the verdicts that were given before a call for help. Needs the lock."""
    if _doubts(episode).filter(created_at__lte=at).update(outdated=True):
        apply(episode, keep_end=True)


def _doubts(episode: Episode) -> QuerySet[Review]:
    """The verdicts that more of an episode can overturn. A seizure that goes on is still one."""
    return episode.reviews.filter(outdated=False).exclude(verdict=Review.Verdict.CONFIRMED)


def _alarmed_for(episode: Episode) -> float:
    return (episode.end - episode.alarm_at).total_seconds()


def _unseen(episode: Episode, review: Review) -> timedelta:
    """By how much an episode has grown since a review, at either end."""
    if review.seen_seconds is None:
        return episode.end - review.created_at
    return timedelta(seconds=_alarmed_for(episode) - review.seen_seconds)


def why_undeletable(episode: Episode, user: Any) -> str:
    """What keeps ``user`` from deleting an episode, or "" if nothing does."""
    if episode.source != Episode.Source.DIARY:
        return "Only a diary entry can be deleted: reject this episode in a review."
    reviewed = episode.reviews.filter(role=Review.Role.DOCTOR).exists()
    if reviewed and not _is_doctor(user, episode.patient_id):
        return "A doctor has reviewed this, so only a doctor can delete it."
    return ""


def check_times(onset: datetime, end: datetime) -> None:
    """Refuse times that no seizure can have had."""
    if end < onset:
        raise BadInput("the end cannot come before the onset")
    if end - onset > LONGEST:
        raise BadInput("an episode can last at most 24 hours")
    if end > timezone.now() + CLOCK_ERROR:
        raise BadInput(_IN_THE_FUTURE)
    check_year(onset)


def check_year(at: datetime) -> None:
    """Refuse a year that is plainly wrong. Do this first: sums with such a time can overflow."""
    if at.year < _EARLIEST_YEAR:
        raise BadInput(f"that time is before {_EARLIEST_YEAR}: check the year")
    if at.year > timezone.now().year + 1:
        raise BadInput(_IN_THE_FUTURE)


def far_moves(
    episode: Episode, onset: datetime | None, end: datetime | None
) -> dict[str, timedelta]:
    """By how much each corrected time moves, if that may be a slip such as a.m. for p.m."""
    times = {"onset": (episode.onset, onset), "end": (episode.end, end)}
    return {
        name: at - was
        for name, (was, at) in times.items()
        if at and abs(at - episode.alarm_at) - abs(was - episode.alarm_at) > _FAR
    }


def _is_doctor(user: Any, patient_id: int) -> bool:
    """Whether ``user`` can review with a doctor's rank."""
    return user is not None and (
        access.is_administrator(user) or access.role_of(user, patient_id) == Review.Role.DOCTOR
    )


def _role(user: Any, patient_id: int) -> str:
    """An administrator who is not on the care team reviews with a doctor's rank."""
    if user is None:
        return Review.Role.RESPONDER
    outside = Review.Role.DOCTOR if access.is_administrator(user) else Review.Role.RESPONDER
    role = access.role_of(user, patient_id)
    if role in GroupMember.Role.values:
        return Review.Role.CARER
    return role or outside
