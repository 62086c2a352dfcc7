"""Limits on what devices send, and how long it is kept. See docs/ingest.md."""

import environ

_env = environ.Env()

ICTAL_RETENTION_DAYS = _env.int("ICTAL_RETENTION_DAYS", default=30)

# Messages from one device: how many at once, and how many a second after that.
ICTAL_LIVE_BURST = _env.int("ICTAL_LIVE_BURST", default=1000)
ICTAL_LIVE_RATE = _env.float("ICTAL_LIVE_RATE", default=50.0)
ICTAL_BACKLOG_BURST = _env.int("ICTAL_BACKLOG_BURST", default=20_000)
ICTAL_BACKLOG_RATE = _env.float("ICTAL_BACKLOG_RATE", default=200.0)
