"""Converting times: signals are dated in Unix seconds, and database rows in datetimes."""

from datetime import UTC, datetime


def to_datetime(seconds: float) -> datetime:
    """Unix seconds as a datetime."""
    return datetime.fromtimestamp(seconds, UTC)
