"""A plain drawing of the stored signals around a moment that has no episode, and so no clip."""

from datetime import timedelta
from typing import Any

import numpy as np
from django.http import Http404

from biosignals import Signal
from biosignals.detector import MOTION
from biosignals.units import SIGNALS
from core.times import to_datetime
from detection.episodes import clips
from detection.pipeline import routing
from devices.models import Device
from devices.storage import windows

WIDTH, HEIGHT = 1000, 100
_LONGEST = timedelta(minutes=15)
_LATEST = 2**35  # Unix seconds


def around(patient_id: int, onset: int, end: int) -> dict[str, Any]:
    """The page's context: a trace for each device and signal, and where the event lies."""
    if not onset <= end < _LATEST:
        raise Http404
    start = to_datetime(onset) - clips.MARGIN
    finish = min(to_datetime(end) + clips.MARGIN, start + _LONGEST)
    first, scale = start.timestamp(), WIDTH / (finish - start).total_seconds()
    drawn = []
    for device in Device.objects.filter(patient_id=patient_id, drill=False):
        stored = windows.read(device.pk, device.device_time(start), device.device_time(finish))
        signals = routing.shifted(windows.join(stored), -device.clock_offset - first)
        for name, kind in SIGNALS.items():
            own = [s for s in signals if s.name == name and np.isfinite(s.values).any()]
            if own:
                title = f"{device.name}: {kind.title}"
                drawn.append({"title": title, "unit": kind.unit, **_trace(own, scale)})
    band = {"x": round((onset - first) * scale), "width": max(2, round((end - onset) * scale))}
    return {
        "traces": drawn,
        "start": start,
        "finish": finish,
        "onset": to_datetime(onset),
        "band": band,
    }


def _trace(stretches: list[Signal], scale: float) -> dict[str, Any]:
    """An SVG path through each column's lowest and highest value, so that no spike is lost."""
    low, high = np.full(WIDTH + 1, np.nan), np.full(WIDTH + 1, np.nan)
    for signal in stretches:
        values = signal.values.reshape(len(signal.values), -1)
        values = np.linalg.norm(values, axis=1) if signal.name in MOTION else values[:, 0]
        times = signal.start + np.arange(len(values)) / signal.hz
        columns = np.clip(times * scale, 0, WIDTH).astype(int)
        np.fmin.at(low, columns, values)
        np.fmax.at(high, columns, values)
    filled = np.flatnonzero(np.isfinite(low))
    bottom, top = (low[filled].min(), high[filled].max()) if len(filled) else (0, 0)
    step, path, last = max(1, 1.5 * scale / stretches[0].hz), [], -np.inf
    for x in filled.tolist():
        lower, upper = (HEIGHT * (top - v[x]) / (top - bottom or 1) for v in (low, high))
        path.append(f"{'L' if x - last <= step else 'M'}{x} {lower:.1f}V{upper:.1f}")
        last = x
    return {"path": "".join(path), "low": f"{bottom:.3g}", "high": f"{top:.3g}"}
