"""Signals count in Unix seconds, and rows in datetimes."""

from datetime import UTC, datetime


def moment(seconds: float) -> datetime:
    """Unix seconds as a datetime."""
    return datetime.fromtimestamp(seconds, UTC)
