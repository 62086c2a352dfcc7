"""From a device's messages to committed rows.

Every way in (MQTT, HTTP, pages, relays) ends in ``intake.receive``, and so shares its checks and
its storage. ``accept`` does that for one message; ``worker`` does it for the broker's.
"""

from devices.ingest.entries import IngestResult
from devices.ingest.intake import accept

__all__ = ["IngestResult", "accept"]
