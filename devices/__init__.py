"""Devices, the wire format, ingest and stored windows. Internal: not a public API."""
