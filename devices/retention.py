"""Forgetting old windows and refusals. Clips are copies, and are never touched."""

from datetime import timedelta

from django.conf import settings
from django.db.models import Count
from django.utils import timezone

from devices import partitions
from devices.models import Refusal

MOST_REFUSALS = 200


def sweep() -> None:
    """Drop what is past retention. Call it outside any transaction."""
    cutoff = timezone.now() - timedelta(settings.ICTAL_RETENTION_DAYS)
    Refusal.objects.filter(at__lt=cutoff).delete()
    counts = Refusal.objects.values("device").annotate(reasons=Count("id")).order_by()
    for device in counts.filter(reasons__gt=MOST_REFUSALS).values_list("device", flat=True):
        own = Refusal.objects.filter(device=device)
        own.exclude(pk__in=own.values("pk")[:MOST_REFUSALS]).delete()
    partitions.drop_expired()
