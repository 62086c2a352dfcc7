"""MQTT topics: ``ictal/v1/{shard}/{username}/{up, backlog or down}``."""

import re
from zlib import crc32

from biosignals.errors import BadInput

ROOT = "ictal/v1"
SHARDS = 64


def shard_of(username: str) -> int:
    """The shard that a device belongs to, for good."""
    return crc32(username.encode()) % SHARDS


def prefix_of(username: str) -> str:
    """What the device's three topics start with."""
    return f"{ROOT}/{shard_of(username)}/{username}"


def username_in(topic: str) -> str:
    """The device that one of those topics names."""
    return topic.split("/")[3]


def parse_shards(text: str) -> list[int]:
    """The shards in a list of numbers and ranges, such as ``0-7,16``."""
    shards: set[int] = set()
    for part in text.split(","):
        found = re.fullmatch(r"(\d{1,2})(?:-(\d{1,2}))?", part.strip())
        first, last = (int(found[1]), int(found[2] or found[1])) if found else (1, 0)
        if not first <= last < SHARDS:
            raise BadInput(f"{part!r} is not a shard or a range from 0 to {SHARDS - 1}, like 0-31")
        shards.update(range(first, last + 1))
    return sorted(shards)
