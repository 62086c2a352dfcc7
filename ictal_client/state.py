"""The alarm state that a device shows its wearer, and the thread that runs the callbacks."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any, NamedTuple

log = logging.getLogger(__name__)

STATES = ("ok", "warning", "alarm")
#: A state that nothing has repeated for this long is over, as it is on the server.
LAPSE_SECONDS = 60.0
#: A receipt that was on its way when the wearer cancelled still says "alarm".
_CANCEL_SECONDS = 10.0


class _Report(NamedTuple):
    state: str
    reason: str
    expires: float


_QUIET = _Report("ok", "", inf)


class StateTracker(threading.Thread):
    """Combines what the server and the local detector report, and notices when receipts stop.

    It has a thread of its own, so that a network which hangs cannot delay that news.
    """

    def __init__(
        self,
        patience: float,
        on_state: Callable[[str, str], object] | None,
        on_watched: Callable[[bool], object] | None,
    ) -> None:
        super().__init__(name="ictal-callbacks", daemon=True)
        self.state = "ok"
        #: None until the first receipt, or until patience runs out.
        self.watched: bool | None = None
        self._patience, self._on_state, self._on_watched = patience, on_state, on_watched
        self._lock = threading.RLock()
        self._calls: queue.SimpleQueue[Callable[[], object] | None] = queue.SimpleQueue()
        self._reports: dict[str, _Report] = {}
        self._receipt_at, self._cancelled_at = time.monotonic(), -inf

    def report(self, source: str, state: str, reason: str) -> None:
        """Note what the server or the local detector says. The state is the more urgent one."""
        if state in STATES:
            with self._lock:
                self._reports[source] = _Report(state, reason, time.monotonic() + LAPSE_SECONDS)
                self._update()

    def receipt(self, state: str) -> None:
        """Note a receipt, which proves that Ictal is watching and repeats its state."""
        with self._lock:
            self._receipt_at = time.monotonic()
            self._set_watched(True)
            if self._receipt_at - self._cancelled_at > _CANCEL_SECONDS:
                before, reason, _ = self._reports.get("server", _QUIET)
                self.report("server", state, reason if state == before else "")

    def cancel(self) -> None:
        with self._lock:
            self._cancelled_at = time.monotonic()
            self._reports.clear()
            self._update()

    def call(self, callback: Callable[..., object] | None, *arguments: Any) -> None:
        """Have this thread run a callback, after those that already wait."""
        if callback:
            self._calls.put(partial(callback, *arguments))

    def stop(self) -> None:
        self._calls.put(None)
        if threading.current_thread() is not self:
            self.join()

    def run(self) -> None:
        while True:
            try:
                if (call := self._calls.get(timeout=0.25)) is None:
                    return
                call()
            except queue.Empty:
                pass
            except Exception:
                log.exception("A callback failed")
            with self._lock:
                self._update()

    def _update(self) -> None:
        now = time.monotonic()
        current = [report for report in self._reports.values() if report.expires > now]
        state, reason, _ = max([_QUIET, *current], key=lambda report: STATES.index(report.state))
        if state != self.state:
            self.state = state
            self.call(self._on_state, state, reason)
        if now - self._receipt_at > self._patience:
            self._set_watched(False)

    def _set_watched(self, watched: bool) -> None:
        if watched is not self.watched:
            self.watched = watched
            self.call(self._on_watched, watched)
