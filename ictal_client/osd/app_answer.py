"""What the OpenSeizureDetector phone app's answer to ``GET /data`` means.

``alarmState`` does not tell of every alarm that the app sounds. Some show only in ``alarmPhrase``
or in a flag of their own, and versions 4 and 5 differ.
"""

from collections.abc import Mapping
from typing import Any

#: The app's ``alarmState``.
OK, WARNING, ALARM, FALL, FAULT, MANUAL, MUTE, NET_FAULT = range(8)
_SHAKING_KEYS = ("osdAlgState", "flapAlgState", "cnnAlgState")
_OTHER_KEYS = (
    *("fallAlgState", "hrAlgState", "o2SatAlarmStanding"),
    *("hrAlarmStanding", "adaptiveHrAlarmStanding", "averageHrAlarmStanding"),
)
#: For each vital sign: the prefix of its flags, the key of its reading, and the alarm's words with
#: and without a reading.
_VITALS = (
    ("o2Sat", "o2Sat", "low oxygen", "no oxygen reading"),
    ("hr", "hr", "an abnormal pulse", "no pulse reading"),
)

Data = Mapping[str, Any]


def data_time(data: Data) -> tuple[object, object]:
    return data.get("dataTime"), data.get("dataTimeStr")


def shown(data: Data) -> tuple[object, object]:
    return data.get("alarmState"), data.get("alarmPhrase")


def has_watch(data: Data) -> bool:
    return data.get("watchConnected") is not False and data.get("watchAppRunning") is not False


def fault(data: Data) -> str:
    """Why the app would raise no alarm now, or ""."""
    state = data["alarmState"]
    if state == MUTE:
        return "alarms are muted in the app"
    if state in (FAULT, NET_FAULT):
        return _clean_text(data.get("faultCause")) or "the app shows a fault"
    if not OK <= state <= NET_FAULT:
        return "the app is in a state that this relay does not know"
    return "" if has_watch(data) else "the watch is not connected to the app"


def calls_for_help(data: Data, last: Data) -> bool:
    """Whether the app's alarm button was pressed between two answers."""
    state, phrase = shown(last)
    if data["alarmState"] == MANUAL:
        return state != MANUAL
    # Version 5 goes straight from MANUAL to WARNING, and keeps the alarm's phrase. An alarm that
    # has just ended can look the same.
    if shown(data) != (WARNING, "ALARM") or state in (ALARM, FALL, MANUAL):
        return False
    # So can a warning under a latched alarm, but that needs a detector to have seen something.
    return phrase != "ALARM" or (state != WARNING and is_calm(data))


def cause(data: Data) -> str:
    """The app's own words for an alarm."""
    return _clean_text(data.get("alarmCause")) or "an alarm"


def vital_alarm(data: Data) -> str:
    """The pulse or oxygen alarm that the app is sounding, whatever its state, or ""."""
    for prefix, key, abnormal, missing in _VITALS:
        # Version 4 can leave the flag of an alarm standing after that alarm is switched off.
        if data.get(f"{prefix}AlarmStanding") and data.get(f"{prefix}AlarmActive") is not False:
            reading = data.get(key)
            return abnormal if isinstance(reading, int | float) and reading > 0 else missing
    return ""


def shakes(data: Data, last: Data) -> bool:
    """Whether this window is a new one, in which one of the app's motion detectors saw shaking."""
    figures = ("roiPower", "specPower", "simpleSpec")
    return any(data.get(key) != last.get(key) for key in figures) and _shows_shaking(data)


def has_other_cause(data: Data) -> bool:
    return data["alarmState"] == FALL or any(map(data.get, _OTHER_KEYS))


def is_calm(data: Data) -> bool:
    """Whether the app says that none of its detectors sees anything. An old app does not say."""
    keys = (*_SHAKING_KEYS, *_OTHER_KEYS)
    return data.get("osdAlgState") == OK and not (_shows_shaking(data) or any(map(data.get, keys)))


def _shows_shaking(data: Data) -> bool:
    if any(data.get(key) == ALARM for key in _SHAKING_KEYS):
        return True
    try:
        strong = data["roiPower"] > data["alarmThresh"]
        rhythmic = 10 * data["roiPower"] // max(data["specPower"], 1) > data["alarmRatioThresh"]
    except (KeyError, TypeError, OverflowError):
        return False
    return strong and rhythmic and data.get("OsdAlarmActive") is not False


def _clean_text(value: Any) -> str:
    text = value[:100] if isinstance(value, str) else ""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())
