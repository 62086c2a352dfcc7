"""Writing a recording as EDF+ with annotations, for a clinic's own viewer."""

import unicodedata
from datetime import timedelta
from math import ceil, isclose
from typing import IO

import edfio
import numpy as np

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.files.edf import GAP_ANNOTATION, GAP_MARK
from biosignals.recording import Array, Recording, Signal
from biosignals.units import SIGNALS

_DIGITAL_MIN, _DIGITAL_MAX = -32768, 32767
_LONGEST_RECORD = 60
_MAX_GAP_NOTES = 100
_ASCII = str.maketrans({"µ": "u", "μ": "u", "°": "deg"})


def write_edf(recording: Recording, file: IO[bytes]) -> None:
    """Write continuous EDF+, which every viewer opens, naming no patient.

    A gap is annotated, and filled with the channel's lowest value, which no real sample takes.
    """
    signals = [s for s in [*recording.signals.values(), *recording.unrecognised] if len(s.values)]
    if not signals:
        raise BadInput("there are no samples to write")
    zero = min(0.0, *(signal.start for signal in signals))
    limits.check_span("the recording", recording.seconds - zero)
    duration = _record_seconds([signal.hz for signal in signals])
    records = ceil((recording.seconds - zero) / duration - 1e-9)
    notes = [(onset - zero, end - zero, "Seizure") for onset, end in recording.seizures]
    notes += [(start - zero, end - zero, text) for start, end, text in recording.segments]
    channels = []
    for signal in signals:
        per_record = max(1, round(signal.hz * duration))
        hz = per_record / duration
        values = _on_grid(signal, zero, hz, per_record * records)
        unit = SIGNALS[signal.name].unit if signal.name in SIGNALS else signal.unit
        labels = _labels(signal, values.shape[1])
        channels += [_channel(*pair, hz, unit) for pair in zip(labels, values.T, strict=True)]
        notes += [(a / hz, b / hz, GAP_ANNOTATION + signal.name) for a, b in _gaps(values)]
    started = recording.started_at and recording.started_at + timedelta(seconds=zero)
    if started and not 1985 <= started.year <= 2084:  # the years that EDF can hold
        started = None
    edf = edfio.Edf(
        channels,
        recording=edfio.Recording(startdate=started.date() if started else None),
        starttime=started.time() if started else None,
        data_record_duration=duration,
        annotations=[
            edfio.EdfAnnotation(round(start, 4), round(end - start, 4) or None, _printable(text))
            for start, end, text in notes
        ],
    )
    file.write(edf.to_bytes())


def _record_seconds(rates: list[float]) -> int:
    """The shortest record that holds a whole number of samples at every rate, if there is one."""
    for seconds in range(1, _LONGEST_RECORD):
        if all(isclose(hz * seconds, round(hz * seconds), rel_tol=1e-7) for hz in rates):
            return seconds
    return _LONGEST_RECORD


def _on_grid(signal: Signal, zero: float, hz: float, length: int) -> Array:
    """The nearest sample to each of ``length`` times, as (length, channels)."""
    source = signal.values.reshape(len(signal.values), -1)
    limits.check_samples(length * source.shape[1], source.size)
    shift = round((signal.start - zero) * signal.hz)
    nearest = np.rint(np.arange(length) * (signal.hz / hz)).astype(int) - shift
    inside = (nearest >= 0) & (nearest < len(source))
    values = np.full((length, source.shape[1]), np.nan)
    values[inside] = source[nearest[inside]]
    return values


def _labels(signal: Signal, count: int) -> list[str]:
    if signal.name == "acc":
        return ["acc_x", "acc_y", "acc_z"]
    names = signal.channels or [str(number + 1) for number in range(count)]
    if signal.name == "eeg":
        return [f"EEG {name}" for name in names]
    return [signal.name] if count == 1 else [f"{signal.name} {name}" for name in names]


def _channel(label: str, values: Array, hz: float, unit: str) -> edfio.EdfSignal:
    present = np.isfinite(values)
    low, high = (values[present].min(), values[present].max()) if present.any() else (0.0, 0.0)
    # The margin keeps real samples off the lowest value; the header has 8 characters a number.
    margin = max((high - low) / 100, 1e-3)
    low, high = round(float(low - margin), 4), round(float(high + margin), 4)
    if low <= -1e7 + 1 or high >= 1e8 - 1:
        raise BadInput(f"{label} has values too large for EDF")
    channel = edfio.EdfSignal(
        np.where(present, values, low),
        hz,
        label=_ascii(label)[:16],
        transducer_type=GAP_MARK,
        physical_dimension=_ascii(unit)[:8],
        physical_range=(low, high),
        digital_range=(_DIGITAL_MIN, _DIGITAL_MAX),
    )
    channel.digital[~present] = _DIGITAL_MIN
    channel.digital[present] = np.maximum(channel.digital[present], _DIGITAL_MIN + 1)
    return channel


def _gaps(values: Array) -> list[list[int]]:
    """The longest runs of missing samples, as [first, past the last]."""
    missing = ~np.isfinite(values).all(axis=1)
    runs = np.flatnonzero(np.diff(missing, prepend=False, append=False)).reshape(-1, 2)
    return list(runs[np.argsort(runs[:, 0] - runs[:, 1])[:_MAX_GAP_NOTES]].tolist())


def _printable(text: str) -> str:
    """Control characters delimit annotations, so a text must hold none."""
    return "".join(character if character.isprintable() else " " for character in text)


def _ascii(text: str) -> str:
    plain = unicodedata.normalize("NFKD", _printable(text).translate(_ASCII))
    return plain.encode("ascii", "ignore").decode()
