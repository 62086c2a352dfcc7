"""Limits on what devices send, and how long it is kept. See docs/ingest.md."""

import os

from biosignals.errors import BadInput


def _positive(name: str, default: float, least: float = 1, most: float = 1e9) -> float:
    text = os.environ.get(name, "").strip()
    try:
        if least <= (number := float(text or default)) <= most:
            return number
    except ValueError:
        pass
    raise BadInput(f"{name} must be a number from {least:g} to {most:,.0f}, not {text!r}.")


ICTAL_RETENTION_DAYS = int(_positive("ICTAL_RETENTION_DAYS", 30, most=3650))

# Messages from one device: how many at once, and how many a second after that.
ICTAL_LIVE_BURST = int(_positive("ICTAL_LIVE_BURST", 1000))
ICTAL_LIVE_RATE = _positive("ICTAL_LIVE_RATE", 50, least=0.01)
ICTAL_BACKLOG_BURST = int(_positive("ICTAL_BACKLOG_BURST", 20_000))
ICTAL_BACKLOG_RATE = _positive("ICTAL_BACKLOG_RATE", 200, least=0.01)
