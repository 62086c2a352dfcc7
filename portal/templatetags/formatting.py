"""Template filters for dates, durations, shares, ages and times away."""

from datetime import datetime

from django import template
from django.utils import dateformat, timezone
from django.utils.timesince import timesince

from detection.models import Episode
from patients import away
from patients.models import Away, Patient
from portal import history

register = template.Library()
register.filter(history.duration)


@register.filter
def percent(share: float) -> str:
    """Write a share from 0 to 1 as a percentage, never rounding to 0% or 100%."""
    rounded = round(share * 100)
    return f"{min(max(rounded, 1), 99) if 0 < share < 0.9999 else rounded}%"


@register.filter
def ago(at: datetime) -> str:
    """How long since, in one unit, such as "5 hours" or "16 days"."""
    days = (timezone.now() - at).days
    return f"{days} days" if 2 <= days < 365 else timesince(at, depth=1)


@register.filter
def began(episode: Episode, day: str = "D j M Y") -> str:
    """An episode's day, in the format ``day``, and its time if that is known."""
    if episode.timing == Episode.Timing.UNDATED:
        return "Date unknown"
    pattern = f"{day}, H:i" if episode.timing == Episode.Timing.TIME else day
    return dateformat.format(timezone.localtime(episode.onset), pattern)


@register.filter
def time_away(patient: Patient) -> Away | None:
    return away.in_force(timezone.now()).filter(patient=patient).first()
