"""Polling the OpenSeizureDetector phone app, and forwarding what it has found."""

import json
import logging
import threading
import time
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from math import inf
from urllib.parse import urlsplit

from ictal_client.client import Client
from ictal_client.osd import app_answer
from ictal_client.osd.app_answer import (
    ALARM,
    FALL,
    FAULT,
    MANUAL,
    MUTE,
    NET_FAULT,
    OK,
    WARNING,
    Data,
)
from ictal_client.osd.vitals import FRAME_SECONDS, percent, vitals

log = logging.getLogger(__name__)

POLL_SECONDS, TIMEOUT_SECONDS, MAX_BYTES = 1.0, 3.0, 2**18
#: The app's next window wipes out a press of its alarm button, so polls are this close around then.
_QUICK_POLL_SECONDS = 0.1
#: Seconds before a problem is reported, and between reports. The app waits about as long.
PATIENCE = 30.0
#: By default the app warns at the second window of shaking in a row, and alarms at the third.
_TO_WARN, _TO_ALARM = 2, 3
_A_FALL = "a fall"


class App:
    """The app's web server, at an address such as ``http://127.0.0.1:8080``."""

    def __init__(self, url: str) -> None:
        parts = urlsplit(url if "//" in url else f"http://{url}")
        if parts.scheme != "http" or not parts.hostname or parts.path not in ("", "/", "/data"):
            raise ValueError("the app's address is http://HOST:PORT")
        self._host, self._port = parts.hostname, parts.port or 8080

    def fetch(self) -> Data:
        """The answer to ``GET /data``. OSError says why there is none."""
        try:
            with closing(HTTPConnection(self._host, self._port, TIMEOUT_SECONDS)) as connection:
                connection.request("GET", "/data")
                with connection.getresponse() as answer:
                    data = json.loads(answer.read(MAX_BYTES)) if answer.status == 200 else None
        except OSError:
            raise OSError("the OpenSeizureDetector app cannot be reached") from None
        except (HTTPException, ValueError, RecursionError):
            data = None
        if not isinstance(data, dict) or type(data.get("alarmState")) is not int:
            raise OSError("what answers is not the OpenSeizureDetector app")
        return data


class AppRelay:
    """Sends a window only when the app has a new one, so that Ictal notices if the app stalls."""

    def __init__(self, client: Client, app: App) -> None:
        self.stopping = threading.Event()
        self._client, self._app = client, app
        self._last: Data | None = None
        #: How many of the app's windows in a row showed shaking, and whether it is alarming.
        self._shaking, self._seizing = 0, False
        #: Whether the app still shows a fall that has been sent.
        self._fallen = False
        self._onset: float | None = None
        self._fresh_at, self._reported_at = -inf, -inf
        self._healthy_at: float | None = None
        self._logged = "?"

    def run(self) -> None:
        while not self.stopping.is_set():
            self.poll()
            self.stopping.wait(self.pause(time.monotonic()))

    def pause(self, now: float) -> float:
        """How long to wait before the next poll."""
        until_due = self._fresh_at + FRAME_SECONDS - now
        if until_due < -POLL_SECONDS:
            return POLL_SECONDS
        return min(POLL_SECONDS, max(_QUICK_POLL_SECONDS, until_due - POLL_SECONDS))

    def poll(self) -> None:
        try:
            data = self._app.fetch()
        except OSError as error:
            self._report_problem(str(error), time.monotonic())
        else:
            self.take(data, time.monotonic())

    def take(self, data: Data, now: float) -> None:
        """Act on one answer of the app's. ``now`` is monotonic."""
        last, self._last = self._last, data
        # Its time has no zone and its clock may be wrong, so only a change shows that it is alive.
        fresh = last is not None and app_answer.data_time(data) != app_answer.data_time(last)
        changed = last is not None and app_answer.shown(data) != app_answer.shown(last)
        if fresh:
            if now - self._fresh_at > PATIENCE:
                self._shaking, self._seizing, self._onset = 0, False, None
            self._fresh_at = now
            self._shaking = self._shaking + 1 if app_answer.shakes(data, last or {}) else 0
        if app_answer.calls_for_help(data, last or {}):
            self._client.help()
        elif fresh or changed:
            self._follow_alarm(data, now)
        if fresh and app_answer.has_watch(data):
            charges = filter(None, (percent(data.get(k)) for k in ("batteryPc", "phoneBatteryPc")))
            signals = vitals(data.get("hr"), data.get("o2Sat"))
            battery = min(charges, default=None)
            self._client.send(time=None, battery=battery, location=None, **signals)
        stale = "" if now - self._fresh_at < 2 * FRAME_SECONDS else "the app has no new data"
        self._report_problem(app_answer.fault(data) or stale, now)

    def _follow_alarm(self, data: Data, now: float) -> None:
        """Send a ``seizure`` event for each window that alarms, with how long it has lasted."""
        state, phrase = app_answer.shown(data)
        # The app can keep showing an alarm until someone accepts it, long after the shaking.
        latched = state in (ALARM, FALL) and self._seizing and app_answer.is_calm(data)
        if state == OK or latched or not (self._shaking or state in (WARNING, ALARM)):
            self._onset = None
        reason = "" if latched else self._reason(data)
        self._fallen = phrase == "FALL" or (self._fallen and phrase != "OK")
        if self._onset is None and (reason or state == WARNING):
            by_motion = self._shaking or not (reason == _A_FALL or app_answer.has_other_cause(data))
            usual = _TO_WARN if state == WARNING else _TO_ALARM if by_motion else 0
            self._onset = now - FRAME_SECONDS * max(usual, self._shaking)
        self._seizing = bool(reason) or latched
        if reason and self._onset is not None:
            # The cause comes first, since a long text is cut short at a comma.
            lasted = min(now - self._onset, 3600)
            self._client.seizure(f"{reason}, reported by OpenSeizureDetector", lasted)

    def _reason(self, data: Data) -> str:
        """What this answer is an alarm for, or ""."""
        state, phrase = app_answer.shown(data)
        convulsing = self._shaking >= _TO_ALARM
        # Without its watch, the app keeps the flags of the last window.
        current = app_answer.has_watch(data)
        # Version 4 tells of a fall only by its phrase, which stays until someone accepts it.
        fell = data.get("fallAlgState") == ALARM or (phrase == "FALL" and not self._fallen)
        if state == FALL or (fell and current and state != MUTE and not convulsing):
            return _A_FALL
        vital = app_answer.vital_alarm(data) if current else ""
        if state == ALARM:
            return vital if vital and not convulsing else app_answer.cause(data)
        # A fault, such as a lost pulse, takes the place of an alarm in the app.
        hidden = self._seizing or (convulsing and state != MUTE)
        covered = state in (FAULT, NET_FAULT, MANUAL, MUTE)
        return "shaking" if covered and self._shaking and hidden else vital

    def _report_problem(self, problem: str, now: float) -> None:
        """Send a ``fault`` event for a problem that has lasted. "" means that all is well."""
        if not problem or self._healthy_at is None:
            self._healthy_at = now
        overdue = now - self._healthy_at >= PATIENCE
        if overdue and now - self._reported_at >= PATIENCE:
            self._reported_at = now
            self._client.fault(problem)
        if problem != self._logged and (overdue or not problem):
            self._logged = problem
            log.info("%s", f"NOBODY IS WATCHING: {problem}" if problem else "The app is watching")
