"""MQTT topics: ``ictal/v1/{shard}/{username}/{up, backlog or down}``."""

from zlib import crc32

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
