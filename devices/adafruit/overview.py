"""The feeds that a board has sent, for the person who maps them."""

from dataclasses import dataclass
from datetime import datetime

from django.utils.html import format_html, format_html_join

from core.times import to_datetime
from devices.adafruit.mapping import Uses
from devices.models import Device
from patients.admin_base import local_time

_UNMAPPED = '<strong class="text-red-600 dark:text-red-400">{}</strong>'


@dataclass(frozen=True)
class FeedSummary:
    name: str
    use: str
    value: str
    at: datetime


def heard(device: Device) -> list[FeedSummary]:
    """The feeds that a device has sent, with those that are not mapped first."""
    uses = Uses(device.feeds)
    found = [
        FeedSummary(feed["name"], uses.text(key), feed["value"], to_datetime(feed["at"]))
        for key, feed in device.heard_feeds.items()
        if "value" in feed
    ]
    return sorted(found, key=lambda feed: (bool(feed.use), feed.name))


def as_html(device: Device) -> str:
    rows = [
        (
            feed.name,
            feed.use or format_html(_UNMAPPED, "not mapped"),
            feed.value,
            local_time(device.patient, feed.at),
        )
        for feed in heard(device)
    ]
    return (
        format_html_join("", "<p><strong>{}</strong> → {}. Last value: {} ({})</p>", rows) or "none"
    )
