"""Filters for the admin's own pages."""

from django import template

from backend import history

register = template.Library()
register.filter(history.duration)


@register.filter
def percent(share: float) -> str:
    """A share from 0 to 1. Only all of the time reads as 100%, and only none of it as 0%."""
    rounded = round(share * 100)
    return f"{min(max(rounded, 1), 99) if 0 < share < 0.9999 else rounded}%"
