"""The Connect page: what a maker needs to get a device's data flowing, and to see that it does."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from shlex import quote
from typing import Any

import numpy as np
from django.utils.timesince import timesince

from biosignals.recording import Signal
from biosignals.units import SIGNALS, mark_missing
from devices import credentials, wire
from devices.models import Device, Refusal, Window
from devices.mqtt import Address
from devices.sensor_logger import addresses

PLACEHOLDER = "PASSWORD"

_MESSAGE = """{"battery": 81, "signals":
      {"acc": {"hz": 25, "values": [[0, 0, 1], [0.02, 0, 0.99]]}}}"""
_PYTHON = """\
import time
from ictal_client import Client, Samples

url, topic = {url!r}, {topic!r}
login = {username!r}, {password!r}
with Client(url, *login, topic, on_state=print) as client:
    for _ in range(3):
        time.sleep(1)
        rows = [[0, 0, 1]] * 25  # yours: 1 s of [x, y, z], in g
        client.send(acc=Samples(rows, hz=25), battery=81)
    print("Stored." if client.flush(30) else "No receipt.")"""

SHOWN = 10
#: One message may have several bad parts, and their reasons must not crowd out its samples.
_REASONS_SHOWN, _FEWEST_WINDOWS = 12, 3
#: No index orders windows by arrival, so the latest are looked for among this many in each likely
#: range of times.
_SEARCHED = 100
_CURRENT = timedelta(seconds=60)
#: What motion at rest reads when its unit was left out, and the unit to name.
_FORGOTTEN_UNITS = {"m/s2": (7.0, 13.0), "mg": (700.0, 1300.0)}


def context(device: Device, password: str = "", address: str = "") -> dict[str, Any]:
    """The context of ``connection.html``. A password or address is known only when just made."""
    details = credentials.details(device, password or PLACEHOLDER)
    return live_context(device) | {
        "has_password": bool(password),
        "details": details,
        "examples": examples(details),
        "logger": addresses.link_of(device),
        "logger_address": addresses.shown(address),
    }


def live_context(device: Device) -> dict[str, Any]:
    """The context of ``last_messages.html``."""
    return {"device": device, "received": recent(device)}


@dataclass(frozen=True)
class Example:
    name: str
    note: str
    code: str


def examples(details: Mapping[str, str]) -> list[Example]:
    """Examples that send as the device in ``details``. With no broker there is only HTTP."""
    username, password, topic = details["Username"], details["Password"], details["Topic prefix"]
    curl = Example(
        "curl",
        "Prints a receipt, or the reason for a refusal.",
        f"curl {quote(details['HTTP address'])} \\\n"
        f"  -u {quote(f'{username}:{password}')} \\\n"
        f"  -d {quote(_MESSAGE)}",
    )
    if not (url := details.get("MQTT broker")):
        return [curl]
    at = Address.of(url)
    tls = " --tls-use-os-certs" if at.tls else ""
    publish = Example(
        "mosquitto_pub",
        "A device has one MQTT connection, so this briefly cuts off any other.",
        f"mosquitto_pub -h {quote(at.host)} -p {at.port}{tls} -q 1 \\\n"
        f"  -u {quote(username)} -P {quote(password)} \\\n"
        f"  -t {quote(topic + '/up')} \\\n"
        f"  -m {quote(_MESSAGE)}",
    )
    python = Example(
        "Python",
        "ictal_client comes with Ictal. It keeps each window until it has a receipt.",
        _PYTHON.format(url=url, topic=topic, username=username, password=password),
    )
    return [publish, curl, python]


@dataclass(frozen=True)
class Received:
    """A window, an event or a refusal. ``hints`` are likely mistakes in what was accepted."""

    at: datetime
    kind: str
    lines: list[str]
    hints: list[str] = field(default_factory=list)


def recent(device: Device) -> list[Received]:
    """A device's last messages, newest first. Its last events and refusals are always included."""
    others = [
        Received(event.received_at, "event", [": ".join(filter(None, [str(event), event.reason]))])
        for event in device.events.order_by("-id")[:3]
    ]
    others += map(_refused, device.refusals.all()[:_REASONS_SHOWN])
    count = max(SHOWN - len(others), _FEWEST_WINDOWS)
    windows = [_understood(window) for window in _last_windows(device, count)]
    return sorted(others + windows, key=lambda received: received.at, reverse=True)


def _refused(refusal: Refusal) -> Received:
    kind = "ignored" if refusal.reason.startswith(wire.IGNORED) else "refused"
    times = f" ({refusal.count:,} times)" if refusal.count > 1 else ""
    return Received(refusal.at, kind, [refusal.reason.removeprefix(wire.IGNORED) + times])


def _last_windows(device: Device, count: int) -> list[Window]:
    if device.last_seen is None:
        return []
    own = device.windows.defer("data").order_by("-start")
    current = device.last_seen + _CURRENT
    places = (own.filter(start__lte=current), own.filter(start__gt=current), own.filter(stray=True))
    found = {window.pk: window for place in places for window in place[:_SEARCHED]}
    newest = sorted(found.values(), key=lambda w: (w.received_at, w.start), reverse=True)[:count]
    return list(device.windows.filter(pk__in=[window.pk for window in newest]))


def _understood(window: Window) -> Received:
    signals = window.signals()
    hints = filter(None, [_clock_hint(window), *map(_gravity_hint, signals)])
    return Received(window.received_at, "stored", [*map(_summary, signals)], list(hints))


def _summary(signal: Signal) -> str:
    values, unit = mark_missing(signal.name, signal.values), SIGNALS[signal.name].unit
    values = values.reshape(len(values), -1)
    good = values[np.isfinite(values).all(axis=1)]
    text = f"{signal.name}: {len(values):,} sample{'s' * (len(values) > 1)} at {signal.hz:g} Hz"
    if len(good) < len(values):
        text += f", {len(values) - len(good):,} missing"
    if not len(good):
        return text
    if signal.name == "acc":
        return f"{text}, the last [{', '.join(f'{axis:.4g}' for axis in good[-1])}] {unit}"
    levels = dict.fromkeys([f"{good.min():.4g}", f"{good.max():.4g}"])
    return f"{text}, {' to '.join(levels)} {unit}".rstrip()


def _clock_hint(window: Window) -> str:
    first, last = sorted([window.end_by_clock, window.received_at])
    if last - first <= _CURRENT:
        return ""
    way = "after" if window.end_by_clock > window.received_at else "before"
    dated = f"Dated {timesince(first, last, depth=1)} {way} it arrived."
    if not window.future and abs(window.end - window.received_at) <= _CURRENT:
        return f"{dated} The device's clock is wrong, and Ictal corrects for it."
    return f"{dated} Unless it is a resend, the clock is wrong: send Unix seconds, or no time."


def _gravity_hint(signal: Signal) -> str:
    if signal.name not in ("acc", "acc_mag"):
        return ""
    sizes = np.linalg.norm(signal.values.reshape(len(signal.values), -1).astype(float), axis=1)
    if not np.isfinite(sizes).any() or 0.6 <= (size := float(np.nanmedian(sizes))) <= 1.6:
        return ""
    cure = "Gravity must be left in." if size < 0.3 else "Check the unit or the calibration."
    for unit, (low, high) in _FORGOTTEN_UNITS.items():
        if low <= size <= high:
            cure = f'If it is in {unit}, add "unit": "{unit}".'
    return f"Motion is about {size:,.2f} g, where a device at rest reads 1 g. {cure}"
