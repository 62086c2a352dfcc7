"""What the wearer should be told, and the thread on which the callbacks tell them."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

log = logging.getLogger(__name__)

STATES = ("ok", "warning", "alarm")
#: A state that nothing has repeated for this long is over, as it is on the server.
LAPSE_SECONDS = 60.0
#: A receipt that was on its way when the wearer cancelled still says "alarm".
_CANCEL_SECONDS = 10.0


class Status(threading.Thread):
    """Keeps time apart from the network, which may hang just when there is most to tell."""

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
        self._claims: dict[str, tuple[str, str, float]] = {}
        self._receipt_at, self._cancelled_at = time.monotonic(), -inf

    def claim(self, source: str, state: str, reason: str) -> None:
        """Note what the server or the local detector says. The louder of the two is the state."""
        if state in STATES:
            with self._lock:
                self._claims[source] = (state, reason, time.monotonic() + LAPSE_SECONDS)
                self._review()

    def receipt(self, state: str) -> None:
        with self._lock:
            self._receipt_at = time.monotonic()
            self._set_watched(True)
            if self._receipt_at - self._cancelled_at > _CANCEL_SECONDS:
                before, reason, _ = self._claims.get("server", ("ok", "", 0))
                self.claim("server", state, reason if state == before else "")

    def cancel(self) -> None:
        with self._lock:
            self._cancelled_at = time.monotonic()
            self._claims.clear()
            self._review()

    def call(self, callback: Callable[..., object] | None, *arguments: Any) -> None:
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
                self._review()

    def _review(self) -> None:
        now = time.monotonic()
        standing = [claim[:2] for claim in self._claims.values() if claim[2] > now]
        state, reason = max([("ok", ""), *standing], key=lambda claim: STATES.index(claim[0]))
        if state != self.state:
            self.state = state
            self.call(self._on_state, state, reason)
        if now - self._receipt_at > self._patience:
            self._set_watched(False)

    def _set_watched(self, watched: bool) -> None:
        if watched is not self.watched:
            self.watched = watched
            self.call(self._on_watched, watched)
