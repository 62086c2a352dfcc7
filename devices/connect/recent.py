"""A device's last messages in words, read from what ingest stores anyway."""

from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from django.utils.timesince import timesince

from biosignals.recording import Signal
from biosignals.units import SIGNALS, mark_missing
from devices.models import Device, Window

SHOWN = 10
#: No index orders windows by arrival. The latest are sought among so many at each likely place.
_SEARCHED = 100
_CURRENT = timedelta(seconds=60)
#: What motion at rest reads when its unit was left out, and the unit to name.
_FORGOTTEN_UNITS = {"m/s2": (7.0, 13.0), "mg": (700.0, 1300.0)}


@dataclass(frozen=True)
class Received:
    """A window, an event or a refusal. ``hints`` are likely mistakes in what was accepted."""

    at: datetime
    kind: str
    lines: list[str]
    hints: list[str] = field(default_factory=list)


def recent(device: Device) -> list[Received]:
    """The newest first. A stream of windows pushes out neither the last event nor a refusal."""
    others = [
        Received(event.received_at, "event", [": ".join(filter(None, [str(event), event.reason]))])
        for event in device.events.order_by("-id")[:3]
    ]
    others += [
        Received(r.at, "refused", [r.reason + (f" ({r.count:,} times)" if r.count > 1 else "")])
        for r in device.refusals.all()[:3]
    ]
    windows = [_understood(window) for window in _last_windows(device, SHOWN - len(others))]
    return sorted(others + windows, key=lambda received: received.at, reverse=True)


def _last_windows(device: Device, count: int) -> list[Window]:
    if device.last_seen is None:
        return []
    own = device.windows.defer("data").order_by("-start")
    current = device.device_time(device.last_seen) + _CURRENT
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
    first, last = sorted([window.end, window.received_at])
    if last - first <= _CURRENT:
        return ""
    way = "after" if window.end > window.received_at else "before"
    dated = f"Dated {timesince(first, last, depth=1)} {way} it arrived."
    if abs(window.end - timedelta(seconds=window.clock_offset) - window.received_at) <= _CURRENT:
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
