"""The client: it spools and sends a device's messages, and hears Ictal's answers."""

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
from ictal_client.link import BrokerAddress, Link
from ictal_client.messages import Message, Samples
from ictal_client.outbox import Outbox
from ictal_client.spool import Spool
from ictal_client.state import StateTracker

log = logging.getLogger(__name__)

DEFAULT_SPOOL = "~/.local/state/ictal-client"


class DeviceDetector(Protocol):
    """What can run on the device itself, such as ``biosignals.LocalDetector``."""

    def configure(self, detectors: list[Message]) -> None:
        """Take the ``detectors`` of a ``parameters`` message."""

    def feed(self, window: Message) -> tuple[str, str] | None:
        """The state and its reason after this window, or None if nothing was decided."""


class Client:
    """A device's connection to Ictal. It connects, and reconnects, in the background.

    Every message is kept in a folder, the spool, until a receipt says that Ictal has stored it.
    No method waits for the network, except ``flush`` and ``close``, and any thread may call
    any of them. Callbacks run in order on a thread of their own. As a context manager, the
    client is closed on exit.

    Parameters
    ----------
    url : str
        The broker, as ``mqtt://HOST:PORT`` or ``mqtts://HOST:PORT``.
    username, password : str
        The device's login, from its enrolment.
    topic : str
        The device's topic, from its enrolment: ``ictal/v1/SHARD/USERNAME``.
    spool : str or Path, optional
        The folder for unconfirmed messages, in which each device has a subfolder. By default,
        ``~/.local/state/ictal-client``.
    spool_bytes : int
        The spool's limit. Beyond it the oldest windows are dropped, and never an event.
    ca_file : str or Path, optional
        The PEM certificate of an authority to trust for ``mqtts://``, in place of the system's.
    detector : object, optional
        Detects on the device too, as ``biosignals.LocalDetector()`` does. It needs
        ``configure(detectors)``, and ``feed(window)`` that returns (state, reason) or None.
        If it has ``cancel(time)``, that is called when the wearer cancels. An alarm is
        not reported as a seizure while it has ``is_fall`` and that is true.
    patience : float
        Seconds without a receipt after which ``watched`` becomes False.
    on_state : callable, optional
        Called with (state, reason) when ``state`` changes.
    on_watched : callable, optional
        Called with True when receipts start, and False when they stop.
    on_parameters : callable, optional
        Called with the patient's list of detectors when it changes, and at the start with the
        list that was last saved.
    on_refusal : callable, optional
        Called with the reason when Ictal refuses a message.

    Raises
    ------
    ValueError
        If ``url``, ``topic`` or ``ca_file`` cannot be used.
    OSError
        If the spool cannot be made, or another client is using it.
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
        detector: DeviceDetector | None = None,
        patience: float = 45.0,
        on_state: Callable[[str, str], object] | None = None,
        on_watched: Callable[[bool], object] | None = None,
        on_parameters: Callable[[list[Message]], object] | None = None,
        on_refusal: Callable[[str], object] | None = None,
    ) -> None:
        address = BrokerAddress.of(url, ca_file)
        if topic.split("/")[3:] != [username]:
            raise ValueError(f"the topic must be as enrolment gave it: ictal/v1/SHARD/{username}")
        # A folder for each device, so that one wearer's data is never sent as another's.
        folder = Path(spool or DEFAULT_SPOOL).expanduser() / username
        self._spool = Spool(folder, spool_bytes)
        self._outbox, self._dater = Outbox(self._spool), messages.WindowDater()
        self._tracker = StateTracker(patience, on_state, on_watched)
        self._link = Link(address, (username, password), topic, self._outbox, self._on_message)
        self._on_parameters, self._on_refusal = on_parameters, on_refusal
        self._detector, self._local_state, self._detector_fault = detector, "ok", ""
        self._lock, self._closed = threading.RLock(), False
        self._parameters = self._spool.recall("parameters")
        self._configured_with = None
        if self._parameters is not None:
            self._tracker.call(on_parameters, self._parameters)
        self._tracker.start()
        self._link.start()

    @property
    def state(self) -> str:
        """The more urgent of Ictal's state and the local detector's: "ok", "warning" or "alarm"."""
        return self._tracker.state

    @property
    def watched(self) -> bool:
        """Whether a receipt has come from Ictal in the last ``patience`` seconds."""
        return bool(self._tracker.watched)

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

        Parameters
        ----------
        time : float or datetime, optional
            When the first sample was taken, on this machine's clock; a float is in Unix
            seconds. Without it the window follows on from the one before, or else ends now.
        battery : float, optional
            The charge, in percent.
        location : (float, float), optional
            Latitude and longitude, in degrees.
        **signals : Samples
            Each signal's samples, under its name in the wire format, such as ``acc`` or ``hr``.

        Raises
        ------
        TypeError
            If a signal is not given as ``Samples``.
        ValueError
            If a signal is empty, is not numbers or has no positive rate, ``time`` is not finite,
            the window is over 1 MiB, or the client is closed.
        """
        start = time.timestamp() if isinstance(time, datetime) else time
        if start is not None and not isfinite(start):
            raise ValueError("time must be a number of Unix seconds, or a datetime")
        described = {name: messages.describe(name, samples) for name, samples in signals.items()}
        window: Message = {"signals": described} if described else {}
        # A battery or position with no reading is left out, and the window still goes.
        if battery is not None and isfinite(battery):
            window["battery"] = float(battery)
        if location is not None and all(map(isfinite, location)):
            window["location"] = {"lat": float(location[0]), "lon": float(location[1])}
        fastest, seconds = messages.fastest_signal(described) if described else ("", 0.0)
        with self._lock:
            window["time"] = float(self._dater.date(fastest, seconds, now(), start))
            self._add(window, ends=window["time"] + seconds)
            if self._detector and described:
                self._detect(self._detector, window, window["time"] + seconds)

    def help(self) -> None:
        """Report that the wearer pressed the help button. Ictal alerts at once.

        Raises
        ------
        ValueError
            If the client is closed.
        """
        self._event("help")

    def cancel(self) -> None:
        """Report that the wearer is fine. ``state`` is "ok" at once, with or without a network.

        Raises
        ------
        ValueError
            If the client is closed.
        """
        with self._lock:
            at = now() + self._dater.lead
            self._event("cancel", at=at)
            if cancel := getattr(self._detector, "cancel", None):
                self._call_detector(cancel, at)
                self._local_state = "ok"
            self._tracker.cancel()

    def seizure(self, reason: str = "", lasted: float = 0.0) -> None:
        """Report a seizure that the device has detected by itself.

        Parameters
        ----------
        reason : str
            What the device saw, for a person to read. The first 200 characters are sent.
        lasted : float
            How many seconds ago the seizure began.

        Raises
        ------
        ValueError
            If the client is closed.
        """
        self._event("seizure", reason, **({"lasted": round(lasted, 3)} if lasted else {}))

    def learn(self) -> None:
        """Ask Ictal to take the wearer's resting levels from the last 30 s.

        Raises
        ------
        ValueError
            If the client is closed.
        """
        self._event("learn")

    def fault(self, reason: str) -> None:
        """Report that something is wrong with the device.

        Parameters
        ----------
        reason : str
            What is wrong, for a person to read. The first 200 characters are sent.

        Raises
        ------
        ValueError
            If the client is closed.
        """
        self._event("fault", reason)

    def flush(self, timeout: float | None = None) -> bool:
        """Wait until every message has its receipt.

        Parameters
        ----------
        timeout : float, optional
            The most seconds to wait. By default there is no limit.

        Returns
        -------
        bool
            False if the time ran out first.
        """
        return self._outbox.flush(timeout)

    def close(self, timeout: float = 5.0) -> None:
        """Flush, and stop. The next client with this spool sends what is left.

        Parameters
        ----------
        timeout : float
            The most seconds to wait for receipts.
        """
        with self._lock:
            if self._closed:
                return
            self._closed = True
        try:
            self.flush(timeout)
        finally:
            self._link.stop()
            self._tracker.stop()
            self._spool.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _event(self, kind: str, reason: str = "", at: float | None = None, **keys: Any) -> None:
        event = {"time": round(at or now() + self._dater.lead, 6), "event": kind, **keys}
        self._add(event | ({"reason": reason[:200]} if reason else {}))

    def _add(self, message: Message, ends: float = 0.0) -> None:
        if self._closed:
            raise ValueError("this client is closed")
        self._outbox.add(messages.encode(message), "event" in message, ends)

    def _detect(self, detector: DeviceDetector, window: Message, ends: float) -> None:
        if (parameters := self._parameters) is not self._configured_with:
            self._configured_with = parameters
            # If one detector is refused, the others must still be fed this window.
            self._call_detector(detector.configure, parameters)
        result = self._call_detector(detector.feed, window)
        if result:
            state, reason = result
            self._tracker.report("local", state, reason)
            # Ictal would find the seizure in the backlog, but an event is sent before any of that.
            offline = not (self._link.connected and self.watched)
            if getattr(detector, "is_fall", False):
                state = "ok"  # A fall must not claim a seizure. Ictal finds it in the windows.
            if state == "alarm" != self._local_state and offline:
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

    def _on_message(self, payload: bytes) -> None:
        try:
            self._handle(json.loads(payload))
        except (ValueError, TypeError, KeyError, AttributeError):
            log.warning("Ignored a message from Ictal that could not be understood")

    def _handle(self, message: dict[str, Any]) -> None:
        match message["type"]:
            case "receipt":
                self._tracker.receipt(message.get("state", ""))
                self._outbox.confirm(message.get("seqs", []), monotonic())
            case "state":
                self._tracker.report("server", message["state"], message.get("reason", ""))
            case "parameters" if message["detectors"] != self._parameters:
                self._parameters = list(message["detectors"])
                self._outbox.remember("parameters", self._parameters)
                self._tracker.call(self._on_parameters, self._parameters)
            case "refusal" if message["reason"].startswith("over the rate limit"):
                self._outbox.slow_down()
            case "refusal":
                log.warning("Ictal refused a message: %s", message["reason"])
                self._tracker.call(self._on_refusal, message["reason"])
                self._outbox.refuse(message.get("seq", -1))
