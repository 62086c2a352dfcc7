"""Polling the OpenSeizureDetector phone app, and forwarding what it has found."""

import json
import logging
import threading
import time
from collections.abc import Mapping
from contextlib import closing
from http.client import HTTPConnection, HTTPException
from math import inf
from typing import Any
from urllib.parse import urlsplit

from ictal_client.client import Client
from ictal_client.osd.vitals import FRAME_SECONDS, percent, vitals

log = logging.getLogger(__name__)

POLL_SECONDS, TIMEOUT_SECONDS, MAX_BYTES = 1.0, 3.0, 2**18
#: Seconds before a problem is reported, and between reports. The app waits about as long.
PATIENCE = 30.0
#: The app's ``alarmState``.
OK, WARNING, ALARM, FALL, FAULT, MANUAL, MUTE, NET_FAULT = range(8)
#: By default the app warns at the second window of shaking in a row, and alarms at the third.
_TO_WARN, _TO_ALARM = 2, 3
_SHAKING_KEYS = ("osdAlgState", "flapAlgState", "cnnAlgState")
_OTHER_KEYS = (
    *("fallAlgState", "hrAlgState", "o2SatAlarmStanding"),
    *("hrAlarmStanding", "adaptiveHrAlarmStanding", "averageHrAlarmStanding"),
)

Data = Mapping[str, Any]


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
        self._onset: float | None = None
        self._fresh_at, self._reported_at = -inf, -inf
        self._healthy_at: float | None = None
        self._logged = "?"

    def run(self) -> None:
        while not self.stopping.is_set():
            self.poll()
            self.stopping.wait(POLL_SECONDS)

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
        fresh = last is not None and _data_time(data) != _data_time(last)
        changed = last is not None and data["alarmState"] != last["alarmState"]
        if fresh:
            if now - self._fresh_at > PATIENCE:
                self._shaking, self._seizing, self._onset = 0, False, None
            self._fresh_at = now
            self._shaking = self._shaking + 1 if _shakes(data, last or {}) else 0
        if changed and data["alarmState"] == MANUAL:
            self._client.help()
        elif fresh or changed:
            self._follow_alarm(data, now)
        if fresh and _has_watch(data):
            charges = filter(None, (percent(data.get(k)) for k in ("batteryPc", "phoneBatteryPc")))
            signals = vitals(data.get("hr"), data.get("o2Sat"))
            battery = min(charges, default=None)
            self._client.send(time=None, battery=battery, location=None, **signals)
        stale = "" if now - self._fresh_at < 2 * FRAME_SECONDS else "the app has no new data"
        self._report_problem(_fault(data) or stale, now)

    def _follow_alarm(self, data: Data, now: float) -> None:
        """Send a ``seizure`` event for each window that alarms, with how long it has lasted."""
        state = data["alarmState"]
        # The app can keep showing an alarm until someone accepts it, long after the shaking.
        latched = state in (ALARM, FALL) and self._seizing and _is_calm(data)
        if state == OK or latched or not (self._shaking or state in (WARNING, ALARM)):
            self._onset = None
        reason = ""
        if state == FALL and not latched:
            reason = "a fall"
        elif state == ALARM and not latched:
            reason = (
                _clean_text(data.get("alarmCause"))
                or _clean_text(data.get("alarmPhrase"))
                or "alarm"
            )
        elif state not in (OK, WARNING) and self._shaking:
            # A fault, such as a lost pulse, takes the place of an alarm in the app.
            hidden = state != MUTE and self._shaking >= _TO_ALARM
            reason = "shaking" if hidden or self._seizing else ""
        if self._onset is None and (reason or state == WARNING):
            by_motion = self._shaking or not _has_other_cause(data)
            usual = _TO_WARN if state == WARNING else _TO_ALARM if by_motion else 0
            self._onset = now - FRAME_SECONDS * max(usual, self._shaking)
        self._seizing = bool(reason) or latched
        if reason and self._onset is not None:
            self._client.seizure(f"OpenSeizureDetector: {reason}", min(now - self._onset, 3600))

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


def _data_time(data: Data) -> tuple[object, object]:
    return data.get("dataTime"), data.get("dataTimeStr")


def _has_watch(data: Data) -> bool:
    return data.get("watchConnected") is not False and data.get("watchAppRunning") is not False


def _fault(data: Data) -> str:
    """Why the app would raise no alarm now, or ""."""
    state = data["alarmState"]
    if state == MUTE:
        return "alarms are muted in the app"
    if state in (FAULT, NET_FAULT):
        return _clean_text(data.get("faultCause")) or "the app shows a fault"
    if not OK <= state <= NET_FAULT:
        return "the app is in a state that this relay does not know"
    return "" if _has_watch(data) else "the watch is not connected to the app"


def _shakes(data: Data, last: Data) -> bool:
    """Whether this window is a new one, in which one of the app's motion detectors saw shaking."""
    figures = ("roiPower", "specPower", "simpleSpec")
    return any(data.get(key) != last.get(key) for key in figures) and _shows_shaking(data)


def _shows_shaking(data: Data) -> bool:
    if any(data.get(key) == ALARM for key in _SHAKING_KEYS):
        return True
    try:
        strong = data["roiPower"] > data["alarmThresh"]
        rhythmic = 10 * data["roiPower"] // max(data["specPower"], 1) > data["alarmRatioThresh"]
    except (KeyError, TypeError, OverflowError):
        return False
    return strong and rhythmic and data.get("OsdAlarmActive") is not False


def _has_other_cause(data: Data) -> bool:
    return data["alarmState"] == FALL or any(map(data.get, _OTHER_KEYS))


def _is_calm(data: Data) -> bool:
    """Whether the app says that none of its detectors sees anything. An old app does not say."""
    keys = (*_SHAKING_KEYS, *_OTHER_KEYS)
    return data.get("osdAlgState") == OK and not (_shows_shaking(data) or any(map(data.get, keys)))


def _clean_text(value: Any) -> str:
    text = value[:100] if isinstance(value, str) else ""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
