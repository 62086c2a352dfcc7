"""Draws the stored signals around a detection that has no episode, and so no clip."""

from datetime import timedelta
from typing import Any

from django.http import Http404

from biosignals.units import SIGNALS
from core.times import to_datetime
from detection.episodes import clips
from devices.models import Device
from devices.storage import windows
from portal import traces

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
        signals = windows.read(device.pk, start, finish)
        for name, kind in SIGNALS.items():
            own = [signal for signal in signals if signal.name == name]
            if drawing := traces.draw(own, first, finish.timestamp(), (WIDTH, HEIGHT)):
                extent = {"low": f"{drawing.low:.3g}", "high": f"{drawing.high:.3g}"}
                title = f"{device.name}: {kind.title}"
                drawn.append({"title": title, "unit": kind.unit, "path": drawing.path, **extent})
    band = {"x": round((onset - first) * scale), "width": max(2, round((end - onset) * scale))}
    return {
        "traces": drawn,
        "start": start,
        "finish": finish,
        "onset": to_datetime(onset),
        "band": band,
    }
