"""What a list or an export says of one episode, beyond its time."""

from typing import Any

from django.db.models import Exists, OuterRef, QuerySet

from detection.episodes import reviews
from detection.models import Attachment, Episode, Review
from portal.history.entries import WITHDRAWN
from portal.history.words import duration


def with_marks(episodes: QuerySet[Episode]) -> QuerySet[Any]:
    """Episodes that know whether they were ``withdrawn``, and whether each ``has_video``."""
    videos = Attachment.objects.filter(episode=OuterRef("pk"), media_type__startswith="video/")
    return episodes.annotate(withdrawn=WITHDRAWN, has_video=Exists(videos))


def with_details(episodes: QuerySet[Episode]) -> QuerySet[Any]:
    """Episodes that know whether they were ``withdrawn``, with their doses and attachments."""
    return episodes.annotate(withdrawn=WITHDRAWN).prefetch_related("rescue_doses", "attachments")


def kind(episode: Episode) -> str:
    """Such as "absence", or "12 × absence" for an entry that stands for several."""
    only_help = episode.source == Episode.Source.HELP and not episode.detector
    if only_help and episode.status != Episode.Status.CONFIRMED and not episode.is_fall:
        return "call for help"
    return f"{episode.count} × " * (episode.count > 1) + episode.get_type_display()


def length(episode: Episode) -> str:
    return duration(episode.seconds) + " each" * (episode.count > 1) if episode.seconds else ""


def media(episode: Episode) -> list[str]:
    """Whether it has a "video", a "photo" or both."""
    found = {"video" if each.is_video else "photo" for each in episode.attachments.all()}
    return sorted(found, reverse=True)


def observations(episode: Episode) -> dict[str, str]:
    """What people noted under a heading, the gravest first."""
    said = {
        "Injury": episode.injury,
        "Rescue dose": ", ".join(map(str, reversed(episode.rescue_doses.all()))),
        "Triggers": ", ".join(map(str, episode.triggers)),
        "Warning signs": episode.warning_signs,
        "Recovery": episode.recovery,
    }
    return {heading: text for heading, text in said.items() if text}


def reviews_with_notes(episode: Episode) -> list[Review]:
    """The reviews that add a note, the deciding one first. A later review hides no earlier note."""
    found: dict[str, Review] = {}
    for review in reversed(reviews.ranked(episode)):
        if review.notes.strip():
            found.setdefault(review.notes, review)
    return list(found.values())
