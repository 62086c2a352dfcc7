"""Keeping the queue of pending windows small, since every look at it passes its dead rows."""

from core import sql

_WINDOWS_BETWEEN = 2000


class QueueCleaner:
    """Autovacuum comes once a minute, by when a busy server has left 100,000 dead rows."""

    def __init__(self) -> None:
        self._cleaned_at = 0

    def run(self) -> None:
        [(count,)] = sql.run("SELECT last_value FROM devices_pendingwindow_id_seq", {})
        if count - self._cleaned_at >= _WINDOWS_BETWEEN:
            sql.run("VACUUM (SKIP_LOCKED, INDEX_CLEANUP ON) devices_pendingwindow", {})
            self._cleaned_at = count
