"""The link back to the guide, on the pages to which it sends people."""

from typing import Any

from django import template

from portal.welcome import bookmark

register = template.Library()
#: The names of those pages' routes begin with one of these.
_SIDE_TRIPS = (
    *("family-contact", "family-logger", "family-sirens", "family-care"),
    *("phone-pair", "server", "simulator"),
)


@register.simple_tag
def guide_address(request: Any) -> str:
    is_side_trip = (request.resolver_match.url_name or "").startswith(_SIDE_TRIPS)
    return bookmark.address(request) if is_side_trip else ""
