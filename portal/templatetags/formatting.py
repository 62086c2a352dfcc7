"""Template filters for dates, durations, shares, episodes and times away."""

from django import template
from django.utils import dateformat, timezone

from detection.models import Episode
from patients import away
from patients.models import Away, Patient
from portal import history
from portal.history import details

register = template.Library()
register.filter(history.duration)
percent = register.filter(history.percent)
for _detail in (details.kind, details.length, details.media, details.observations):
    register.filter(f"episode_{_detail.__name__}", _detail)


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
