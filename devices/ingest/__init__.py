"""From a device's messages to committed rows.

Every way in (MQTT, HTTP, pages, relays) ends in ``intake.receive``, and so shares its checks and
its storage. ``accept`` calls it for one message, and ``worker`` for batches from the broker.
"""

from devices.ingest.entries import IngestResult
from devices.ingest.intake import accept

__all__ = ["IngestResult", "accept"]
