"""The review queue: real episodes that no doctor has reviewed, newest first."""

from django.db.models import Exists, OuterRef, Q, QuerySet

from detection.models import Episode, Review


def waiting(episodes: QuerySet[Episode]) -> QuerySet[Episode]:
    """Those in the queue. The family's verdict stands meanwhile, but takes none out of it."""
    reviewed = Review.objects.filter(episode=OuterRef("pk"), role=Review.Role.DOCTOR)
    return episodes.filter(~Exists(reviewed), drill=False)


def after(episodes: QuerySet[Episode], current: Episode) -> Episode | None:
    """The next in the queue, going round to the newest after the oldest."""
    others = waiting(episodes).exclude(pk=current.pk)
    older = Q(onset__lt=current.onset) | Q(onset=current.onset, pk__lt=current.pk)
    return others.filter(older).first() or others.first()
