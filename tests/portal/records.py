"""Episodes, clips and windows written straight into a patient's record."""

import io
from datetime import UTC, datetime, timedelta

import numpy as np
from pypdf import PdfReader

from biosignals import Signal
from detection.models import Clip, Episode
from devices import wire
from devices.models import Window
from devices.storage import packing, partitions

#: Noon in Berlin, twelve days after its clocks went forward.
NOW = datetime(2026, 4, 10, 10, tzinfo=UTC)


def episode(patient, onset=None, seconds=60, status="confirmed", ago=1, **fields):
    """Unless ``onset`` is given, it began ``ago`` days before ``NOW``."""
    onset = onset or NOW - timedelta(ago)
    return Episode.objects.create(
        patient=patient,
        onset=onset,
        alarm_at=onset + timedelta(seconds=min(15, seconds)),
        end=onset + timedelta(seconds=seconds),
        status=status,
        **{"type": "tonic-clonic", "reason": "rhythmic shaking"} | fields,
    )


def noise(name, hz, seconds, start, columns=None, channels=(), middle=0, spread=1):
    shape = (round(hz * seconds), columns) if columns else round(hz * seconds)
    values = np.random.default_rng(len(name)).normal(middle, spread, shape).round(3)
    return Signal(name, hz, values, start, channels)


def _packed(signals):
    return {
        "start": datetime.fromtimestamp(min(signal.start for signal in signals), UTC),
        "end": datetime.fromtimestamp(max(signal.end for signal in signals), UTC),
        "kinds": wire.kinds_of(signal.name for signal in signals),
        "data": packing.pack(signals),
    }


def add_clip(episode, *signals, device=1):
    """Each signal becomes a part of the episode's clip."""
    margin = timedelta(seconds=60)
    span = {"start": episode.onset - margin, "end": episode.end + margin, "complete": True}
    clip, _ = Clip.objects.get_or_create(episode=episode, defaults=span)
    for signal in signals:
        clip.parts.create(device_number=device, label=f"Device {device}", **_packed([signal]))
    return clip


def store(device, *windows, stray=False):
    """Each window is a list of signals."""
    rows = [Window(device=device, received_at=NOW, stray=stray, **_packed(w)) for w in windows]
    for day in set() if stray else {row.start.date() for row in rows}:
        partitions.create(day)
    Window.objects.bulk_create(rows)


def pdf_pages(pdf):
    """Each page's Western text, in the order in which it was drawn."""
    found = []
    for page in PdfReader(io.BytesIO(pdf)).pages:
        steps = page.get_contents().operations
        drawn = (given[0].original_bytes for given, operator in steps if operator == b"Tj")
        found.append(b" ".join(drawn).decode("cp1252", "replace"))
    return found
