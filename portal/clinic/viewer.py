"""The data that the clip viewer draws, for one part of a clip. Times are seconds from the onset."""

import re
from collections import defaultdict
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import orjson
from django import forms
from django.contrib.staticfiles import finders

from biosignals.recording import Array, Signal
from biosignals.units import SIGNALS
from detection.episodes import clips
from detection.models import Clip
from portal import traces
from portal.clinic.eeg_filters import filtered

#: Each line is thinned to this many buckets, a few more than a wide screen has pixels for it.
BUCKETS = 1200
_FARTHEST = 10**7
_ORDER = ["eeg", *(name for name in SIGNALS if name != "eeg")]

#: Each channel's unbroken pieces, by its name.
Channels = dict[str, list[Signal]]


@cache
def unwanted_styles() -> list[str]:
    """The ids of the style sheets that plotly.js adds unless the page already has those ids.

    The security policy forbids such style sheets, so the page includes an empty element for each.
    """
    source = Path(str(finders.find("plotly/plotly-cartesian.min.js"))).read_text(encoding="utf-8")
    return re.findall(r'getElementById\("([0-9a-f]{64})"\)', source)


class ViewForm(forms.Form):
    """The stretch to show, the EEG filters in Hz, and the spectrogram's channel."""

    start = forms.FloatField(required=False, min_value=-_FARTHEST, max_value=_FARTHEST)
    end = forms.FloatField(required=False, min_value=-_FARTHEST, max_value=_FARTHEST)
    low = forms.FloatField(required=False, min_value=0.01)
    high = forms.FloatField(required=False, min_value=1)
    notch = forms.FloatField(required=False, min_value=1)
    channel = forms.CharField(required=False)

    def clean(self) -> None:
        start, end = self.cleaned_data.get("start"), self.cleaned_data.get("end")
        if (start is None) != (end is None) or (start is not None and end - start < 0.01):
            raise forms.ValidationError("Give a start and a later end, or neither.")


def as_json(clip: Clip, view: ViewForm) -> bytes:
    """The panels to draw. The detector's score is sent only once, with the whole clip."""
    asked, zero = view.cleaned_data, clip.episode.onset.timestamp()
    whole = clip.start.timestamp() - zero, clip.end.timestamp() - zero
    start, end = whole if asked["start"] is None else (asked["start"], asked["end"])
    filters = [asked[name] or 0 for name in ("low", "high", "notch")]
    devices, panels = clips.signals_of(clip), []
    for name in _ORDER:
        for device, signals in devices.items():
            if not (channels := _channels([s for s in signals if s.name == name], zero)):
                continue
            kind = SIGNALS[name]
            title = f"{kind.title}, {device}" if len(devices) > 1 else kind.title
            panel: dict[str, Any] = {"signal": name, "title": title, "unit": kind.unit}
            if name == "eeg":
                for label, pieces in channels.items():
                    channels[label] = [filtered(piece, *filters) for piece in pieces]
                panel["spectrogram"] = _spectrogram(channels, asked["channel"], start, end)
            panel["lines"] = [
                _line(label, *traces.line(pieces, start, end, BUCKETS))
                for label, pieces in channels.items()
            ]
            panels.append(panel)
    found = {"whole": whole, "complete": clip.complete, "panels": panels}
    if asked["start"] is None and panels:
        found["score"] = _score(clip, zero)
    # orjson writes NaN as null, which plotly draws as a gap.
    return orjson.dumps(found, option=orjson.OPT_SERIALIZE_NUMPY)


def _channels(signals: list[Signal], zero: float) -> Channels:
    channels: Channels = defaultdict(list)
    for signal in sorted(signals, key=lambda signal: signal.start):
        columns = signal.values.reshape(len(signal.values), -1).T
        for index, values in enumerate(columns):
            label = _label(signal, index)
            # Some montages list a channel twice.
            if label in signal.channels[:index]:
                label = f"{label} ({index + 1})"
            channels[label].append(replace(signal, values=values, start=signal.start - zero))
    return channels


def _label(signal: Signal, index: int) -> str:
    if index < len(signal.channels):
        return signal.channels[index]
    return {"acc": "xyz"[index % 3], "eeg": f"EEG {index + 1}"}.get(signal.name, "")


def _line(name: str, x: Array, y: Array) -> dict[str, Any]:
    return {"name": name, "x": x.round(4), "y": y.astype(np.float32)}


def _spectrogram(channels: Channels, chosen: str, start: float, end: float) -> dict[str, Any]:
    used = [channels[chosen]] if chosen in channels else list(channels.values())
    times, hz, power = traces.spectrogram(used, start, end)
    return {"x": times.round(3), "y": hz, "z": np.ascontiguousarray(power.round(1))}


def _score(clip: Clip, zero: float) -> list[dict[str, Any]]:
    return [
        {"x": v.time - zero, "y": float(v.score), "level": v.level.name.lower(), "reason": v.reason}
        for v in clips.scores_of(clip)
    ]
