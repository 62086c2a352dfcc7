"""EDF, EDF+ and BDF, continuous or not, after the specifications at edfplus.info.

The header is parsed here since the EDF libraries either refuse discontinuous and damaged files,
which clinics do export, or close up their gaps.
"""

import re
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from math import isfinite

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.files.channels import recognise
from biosignals.files.labels import names_ending, names_seizure
from biosignals.files.options import Options
from biosignals.recording import Array, Recording, Signal

#: In a channel's transducer field, this says that its lowest value stands for a missing sample.
GAP_MARK = "Ictal: the digital minimum means no data"
GAP_ANNOTATION = "No data: "
_BLOCK = 256
_FIELD_WIDTHS = (16, 80, 8, 8, 8, 8, 8, 80, 8, 32)
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
_TIMED_LIST = re.compile(rb"([+-]\d{1,12}(?:\.\d*)?)(?:\x15(\d{1,12}(?:\.\d*)?))?\x14(.*)", re.S)
_Note = tuple[float, float, str]


@dataclass(frozen=True)
class _Channel:
    label: str
    unit: str
    physical: tuple[float, float]
    digital: tuple[float, float]
    per_record: int
    marks_gaps: bool


def is_edf(data: bytes) -> bool:
    return data.startswith((b"0       ", b"\xffBIOSEMI")) and b"\n" not in data[:88]


def read_edf(data: bytes, options: Options) -> Recording:
    width = 3 if data.startswith(b"\xff") else 2
    channels = _read_channels(data)
    warnings: list[str] = []
    blocks = _split_records(data, channels, width, warnings)
    duration = _number(_text(data[244:252]), "record length")
    onsets, notes = _read_annotations([b for c, b in blocks if c.label in _ANNOTATIONS])
    zero = onsets[0] if onsets else 0.0
    if data[192:197] not in (b"EDF+D", b"BDF+D"):
        onsets = []
    sampled = [(c, block) for c, block in blocks if c.label not in _ANNOTATIONS]
    usable = [(c, block) for c, block in sampled if c.per_record and c.digital[0] != c.digital[1]]
    if dummies := [c.label for c, _ in sampled if not c.per_record or c.digital[0] == c.digital[1]]:
        warnings.append(
            f"{len(dummies)} dummy channel(s) skipped: {', '.join(sorted(set(dummies)))}"
        )
    starts = _record_starts(onsets, duration, usable) if usable else np.zeros(0)
    signals = [_signal(channel, block, width, starts, duration) for channel, block in usable]
    recording = recognise(signals, options)
    recording.warnings[:0] = warnings
    notes = [(at - zero, length, text) for at, length, text in notes]
    _label(recording, sorted(note for note in notes if not note[2].startswith(GAP_ANNOTATION)))
    if started := _start_time(data):
        limits.check_span("the first record's offset", zero)
        recording.started_at = started + timedelta(seconds=zero)
    if not signals:
        recording.warnings.append("it holds no signals, only annotations")
    return recording


def _read_channels(data: bytes) -> list[_Channel]:
    if len(data) < _BLOCK:
        raise BadInput("its EDF header is cut short")
    count = int(_number(_text(data[252:256]), "number of channels"))
    if not 0 < count <= limits.MAX_CHANNELS:
        raise BadInput(f"it claims {count} channels: the limits are 1 and {limits.MAX_CHANNELS}")
    if len(data) < _BLOCK * (count + 1):
        raise BadInput("its EDF header is cut short")
    fields, at = [], _BLOCK
    for size in _FIELD_WIDTHS:
        fields.append([_text(data[at + i * size : at + (i + 1) * size]) for i in range(count)])
        at += size * count
    channels = []
    for label, transducer, unit, *texts, _, samples, _ in zip(*fields, strict=True):
        low, high, least, most = (_number(text or "0", f"range of {label!r}") for text in texts)
        per_record = int(_number(samples, f"sample count of {label!r}"))
        if per_record < 0:
            raise BadInput(f"its header gives {label!r} a negative number of samples")
        marked = transducer == GAP_MARK
        channels.append(_Channel(label, unit, (low, high), (least, most), per_record, marked))
    return channels


def _split_records(
    data: bytes, channels: list[_Channel], width: int, warnings: list[str]
) -> list[tuple[_Channel, Array]]:
    """Each channel's bytes, a row to a record. The file's size overrules the header's count."""
    offset = _BLOCK * (len(channels) + 1)
    size = sum(channel.per_record for channel in channels) * width
    held, spare = divmod(len(data) - offset, size or len(data))
    if not held:
        raise BadInput("it holds no complete data record")
    claimed = int(_number(_text(data[236:244]) or "-1", "number of records"))
    if claimed != held or spare:
        warnings.append(f"the header says {claimed} records, but {held} whole records are there")
    limits.check_samples(held * size / width)
    records = np.frombuffer(data, np.uint8, held * size, offset).reshape(held, size)
    edges = np.cumsum([channel.per_record * width for channel in channels[:-1]], dtype=int)
    return list(zip(channels, np.split(records, edges, axis=1), strict=True))


def _read_annotations(blocks: list[Array]) -> tuple[list[float], list[_Note]]:
    """Each record's start, which is its first annotation's time, and the annotations with text."""
    onsets, notes = [], []
    for block in blocks:
        for record in block:
            for position, entry in enumerate(record.tobytes().rstrip(b"\0").split(b"\0")):
                if found := _TIMED_LIST.match(entry):
                    at, length = float(found[1]), float(found[2] or 0)
                    if not position and block is blocks[0]:
                        onsets.append(at)
                    notes += [(at, length, _text(t)) for t in found[3].split(b"\x14") if t]
    return onsets, notes


def _record_starts(
    onsets: list[float], duration: float, usable: list[tuple[_Channel, Array]]
) -> Array:
    count = len(usable[0][1])
    if duration <= 0:
        raise BadInput(f"its header gives records a length of {duration:g} s")
    if onsets and len(onsets) != count:
        raise BadInput("it is discontinuous, but not every record says when it starts")
    starts = np.array(onsets) - onsets[0] if onsets else np.arange(count) * duration
    if np.any(np.diff(starts) < duration * 0.99):
        raise BadInput("its records overlap or are out of order")
    limits.check_span("it", starts[-1] + duration)
    per_record = sum(channel.per_record for channel, _ in usable)
    limits.check_samples((starts[-1] / duration + 1) * per_record, count * per_record)
    return starts


def _signal(channel: _Channel, block: Array, width: int, starts: Array, duration: float) -> Signal:
    hz = round(channel.per_record / duration, 9)
    limits.check_rate(repr(channel.label), hz)
    if width == 2:
        digital = np.ascontiguousarray(block).view("<i2")
    else:
        padded = np.zeros((len(block), channel.per_record, 4), np.uint8)
        padded[..., 1:] = block.reshape(len(block), -1, 3)
        digital = padded.view("<i4")[..., 0] >> 8  # the shift carries the sign down
    (low, high), (least, most) = channel.physical, channel.digital
    values = (digital - least) * ((high - low) / (most - least)) + low
    if channel.marks_gaps:
        values[digital == least] = np.nan
    firsts = np.rint(starts * hz).astype(int)
    if firsts[-1] + channel.per_record > values.size:
        spread = np.full(firsts[-1] + channel.per_record, np.nan)
        spread[firsts[:, None] + np.arange(channel.per_record)] = values
        values = spread
    signal = Signal(channel.label, hz, values.ravel(), unit=channel.unit)
    if channel.marks_gaps and len(present := np.flatnonzero(np.isfinite(signal.values))):
        first, last = present[0], present[-1]  # what lies outside only filled the records
        return replace(signal, values=signal.values[first : last + 1], start=float(first / hz))
    return signal


def _label(recording: Recording, notes: list[_Note]) -> None:
    """Seizures, marked by a duration or by a start and an end. Other annotations are segments."""
    began: float | None = None
    endless = []
    for at, length, text in notes:
        if not names_seizure(text):
            recording.segments.append((at, at + length, text))
        elif names_ending(text):
            if began is not None:
                recording.seizures.append((began, at))
            began = None
        elif length:
            recording.seizures.append((at, at + length))
        else:
            endless += [] if began is None else [began]
            began = at
    for at in endless + ([] if began is None else [began]):
        recording.seizures.append((at, at + 1))
        recording.warnings.append(f"the seizure marked at {at:g} s has no end: taken as 1 s long")
    recording.seizures.sort()


def _start_time(data: bytes) -> datetime | None:
    """The local time of the start, or None when it is hidden or damaged."""
    found = re.fullmatch(r"(\d\d)\D(\d\d)\D(\d\d)(\d\d)\D(\d\d)\D(\d\d)", _text(data[168:184]))
    if not found or data[88:168].startswith(b"Startdate X"):
        return None
    day, month, year, hour, minute, second = map(int, found.groups())
    year += 1900 if year >= 85 else 2000
    if full := re.match(rb"Startdate \d\d-\w{3}-([12]\d{3})", data[88:168]):
        year = int(full[1])
    try:
        return datetime(year, month, day, hour, minute, second)  # noqa: DTZ001 (EDF has no zone)
    except ValueError:
        return None


def _text(raw: bytes) -> str:
    try:
        return raw.decode().strip(" \0")
    except UnicodeDecodeError:
        return raw.decode("latin-1").strip(" \0")


def _number(text: str, what: str) -> float:
    try:
        if isfinite(number := float(text.replace(",", "."))):
            return number
    except ValueError:
        pass
    raise BadInput(f"its header's {what} is {text!r}, not a number")
