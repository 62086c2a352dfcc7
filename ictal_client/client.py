"""The client: spool, send, listen, and detect locally."""

import json
import logging
import threading
from collections.abc import Callable
from datetime import datetime
from math import isfinite
from pathlib import Path
from time import monotonic
from time import time as now
from typing import Any, Protocol, Self

from ictal_client import messages
from ictal_client.link import Address, Link
from ictal_client.messages import Message, Samples
from ictal_client.outbox import Outbox
from ictal_client.spool import Spool
from ictal_client.state import Status

log = logging.getLogger(__name__)


class Detector(Protocol):
    """What can run on the device itself, such as ``biosignals.LocalDetector``."""

    def configure(self, detectors: list[Message]) -> None:
        """Take the ``detectors`` of a ``parameters`` message."""

    def feed(self, window: Message) -> tuple[str, str] | None:
        """The state and its reason after this window, or None if there is no news."""


class Client:
    """A device's connection to Ictal. It connects, and reconnects, in the background.

    No method waits for the network, except ``flush`` and ``close``. Any thread may call them.
    Callbacks run in order on a thread of their own. docs/client.md describes each argument.
    """

    def __init__(
        self,
        url: str,
        username: str,
        password: str,
        topic: str,
        *,
        spool: str | Path | None = None,
        spool_bytes: int = 512 * 2**20,
        ca_file: str | Path | None = None,
        detector: Detector | None = None,
        patience: float = 45.0,
        on_state: Callable[[str, str], object] | None = None,
        on_watched: Callable[[bool], object] | None = None,
        on_parameters: Callable[[list[Message]], object] | None = None,
        on_refusal: Callable[[str], object] | None = None,
    ) -> None:
        address = Address.of(url, ca_file)
        if topic.split("/")[3:] != [username]:
            raise ValueError(f"the topic must be as enrolment gave it: ictal/v1/SHARD/{username}")
        # A folder for each device, so that one wearer's data is never sent as another's.
        folder = Path(spool or "~/.local/state/ictal-client").expanduser() / username
        self._spool = Spool(folder, spool_bytes)
        self._outbox, self._timeline = Outbox(self._spool), messages.Timeline()
        self._status = Status(patience, on_state, on_watched)
        self._link = Link(address, (username, password), topic, self._outbox, self._hear)
        self._on_parameters, self._on_refusal = on_parameters, on_refusal
        self._detector, self._local_state, self._detector_fault = detector, "ok", ""
        self._lock, self._closed = threading.RLock(), False
        self._parameters = self._spool.recall("parameters")
        self._configured_with = None
        if self._parameters is not None:
            self._status.call(on_parameters, self._parameters)
        self._status.start()
        self._link.start()

    @property
    def state(self) -> str:
        """The louder of what Ictal and the local detector say: "ok", "warning" or "alarm"."""
        return self._status.state

    @property
    def watched(self) -> bool:
        """Whether Ictal has lately confirmed what was sent."""
        return bool(self._status.watched)

    @property
    def pending(self) -> int:
        """How many messages await their receipt."""
        return len(self._outbox)

    @property
    def dropped(self) -> int:
        """How many windows this run has lost to a full or damaged spool."""
        return self._spool.dropped

    def send(
        self,
        *,
        time: float | datetime | None = None,
        battery: float | None = None,
        location: tuple[float, float] | None = None,
        **signals: Samples,
    ) -> None:
        """Spool a window, such as ``send(acc=Samples(rows, hz=25))``, and have it sent.

        ``time`` is the first sample's, on this machine's clock. Without it the window follows on
        from the one before, or ends now.
        """
        start = time.timestamp() if isinstance(time, datetime) else time
        if start is not None and not isfinite(start):
            raise ValueError("time must be a number of Unix seconds, or a datetime")
        described = {name: messages.describe(name, samples) for name, samples in signals.items()}
        window: Message = {"signals": described} if described else {}
        # A gauge that has no reading must not cost the window.
        if battery is not None and isfinite(battery):
            window["battery"] = float(battery)
        if location is not None and all(map(isfinite, location)):
            window["location"] = {"lat": float(location[0]), "lon": float(location[1])}
        pace, seconds = messages.pace_of(described) if described else ("", 0.0)
        with self._lock:
            window["time"] = float(self._timeline.date(pace, seconds, now(), start))
            self._add(window, ends=window["time"] + seconds)
            if self._detector and described:
                self._detect(self._detector, window, window["time"] + seconds)

    def help(self) -> None:
        """The wearer pressed the button: alert now."""
        self._event("help")

    def cancel(self) -> None:
        """The wearer is fine. The state is "ok" at once, with or without a network."""
        self._event("cancel")
        self._status.cancel()

    def seizure(self, reason: str = "", lasted: float = 0.0) -> None:
        """The device has detected a seizure by itself, which began ``lasted`` seconds ago."""
        self._event("seizure", reason, **({"lasted": round(lasted, 3)} if lasted else {}))

    def learn(self) -> None:
        """Have Ictal take the wearer's resting levels now."""
        self._event("learn")

    def fault(self, reason: str) -> None:
        """Something is wrong with the device."""
        self._event("fault", reason)

    def flush(self, timeout: float | None = None) -> bool:
        """Wait until everything has its receipt. False if ``timeout`` seconds pass first."""
        return self._outbox.flush(timeout)

    def close(self, timeout: float = 5.0) -> None:
        """Flush for ``timeout`` seconds at most, and stop. The next run sends what is left."""
        with self._lock:
            if self._closed:
                return
            self._closed = True
        try:
            self.flush(timeout)
        finally:
            self._link.stop()
            self._status.stop()
            self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _event(self, kind: str, reason: str = "", at: float | None = None, **keys: Any) -> None:
        event = {"time": round(at or now() + self._timeline.lead, 6), "event": kind, **keys}
        self._add(event | ({"reason": reason[:200]} if reason else {}))

    def _add(self, message: Message, ends: float = 0.0) -> None:
        if self._closed:
            raise ValueError("this client is closed")
        self._outbox.add(messages.encode(message), "event" in message, ends)

    def _detect(self, detector: Detector, window: Message, ends: float) -> None:
        if (parameters := self._parameters) is not self._configured_with:
            self._configured_with = parameters
            # If one detector is refused, the others must still be fed this window.
            self._call_detector(detector.configure, parameters)
        news = self._call_detector(detector.feed, window)
        if news:
            state, reason = news
            self._status.claim("local", state, reason)
            # Ictal would find it in the backlog, but an event goes ahead of all that.
            unseen = not (self._link.connected and self.watched)
            if state == "alarm" != self._local_state and unseen:
                self._event("seizure", reason, ends)
            self._local_state = state

    def _call_detector(self, method: Callable[[Any], Any], argument: Any) -> Any:
        """Log a failure of the local detector, once, and go on: it must never stop the stream."""
        try:
            return method(argument)
        except Exception as error:
            if str(error) != self._detector_fault:
                log.error("The local detector failed: %s", error)
            self._detector_fault = str(error)
            return None

    def _hear(self, payload: bytes) -> None:
        try:
            self._obey(json.loads(payload))
        except (ValueError, TypeError, KeyError, AttributeError):
            log.warning("Ignored a message from Ictal that could not be understood")

    def _obey(self, message: dict[str, Any]) -> None:
        match message["type"]:
            case "receipt":
                self._status.receipt(message.get("state", ""))
                self._outbox.confirm(message.get("seqs", []), monotonic())
            case "state":
                self._status.claim("server", message["state"], message.get("reason", ""))
            case "parameters" if message["detectors"] != self._parameters:
                self._parameters = list(message["detectors"])
                self._outbox.remember("parameters", self._parameters)
                self._status.call(self._on_parameters, self._parameters)
            case "refusal" if message["reason"].startswith("over the rate limit"):
                self._outbox.slow_down()
            case "refusal":
                log.warning("Ictal refused a message: %s", message["reason"])
                self._status.call(self._on_refusal, message["reason"])
                self._outbox.refuse(message.get("seq", -1))
