"""Ictal's own format: NumPy arrays and a JSON description in one zip archive, with no pickles."""

import json
import warnings
import zipfile
from datetime import datetime
from math import prod
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.recording import Array, Recording, Signal
from biosignals.units import SIGNALS, to_default_unit

VERSION = 1
_MAX_META_BYTES = 2**24


class _Plain(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False, coerce_numbers_to_str=True)


class _SignalMeta(_Plain):
    hz: float
    scale: float = 1.0
    start: float = 0.0
    channels: tuple[str, ...] | None = None
    unit: str = ""
    #: An unrecognised channel's label, which need not be fit to name an array.
    label: str = ""


class _Meta(_Plain):
    version: int = Field(1, le=VERSION)
    signals: dict[str, _SignalMeta] = Field(max_length=limits.MAX_CHANNELS)
    seizures: list[tuple[float, float]] | None = None
    segments: list[tuple[float, float, str]] | None = None
    subject: str | None = None
    group: str | None = None
    label: str | None = None
    started_at: datetime | None = None


def read_npz(archive: zipfile.ZipFile) -> Recording:
    meta = _read_meta(archive)
    recording = Recording(
        {},
        seizures=meta.seizures or [],
        segments=meta.segments or [],
        subject=meta.subject or "",
        group=meta.group or "",
        label=meta.label or "",
        started_at=meta.started_at,
    )
    room = limits.MAX_SAMPLES
    for name, described in meta.signals.items():
        values = _read_array(archive, name, "iufb", room)
        room -= values.size
        values = _shaped(name, values, described).astype(float) * described.scale
        hz, start, channels = described.hz, described.start, described.channels or ()
        if name in SIGNALS:
            values = to_default_unit(name, values, described.unit)
            recording.signals[name] = Signal(name, hz, values, start, channels)
        else:
            label = described.label or name
            recording.unrecognised.append(
                Signal(label, hz, values, start, channels, described.unit)
            )
    for member in archive.namelist():
        if (name := member.removesuffix(".npy")) not in (*meta.signals, "meta"):
            recording.warnings.append(f"the array {name!r} is skipped: meta gives it no rate")
    return recording


def write_npz(recording: Recording, file: IO[bytes]) -> None:
    others = {f"other_{i}": signal for i, signal in enumerate(recording.unrecognised)}
    signals = {**recording.signals, **others}
    meta = _Meta(
        signals={
            key: _SignalMeta(
                hz=signal.hz,
                start=signal.start,
                channels=signal.channels or None,
                unit=signal.unit if key in others else "",
                label=signal.name if key in others else "",
            )
            for key, signal in signals.items()
        },
        seizures=recording.seizures,
        segments=recording.segments,
        subject=recording.subject or None,
        group=recording.group or None,
        label=recording.label or None,
        started_at=recording.started_at,
    )
    text = json.dumps({"version": VERSION, **meta.model_dump(mode="json", exclude_defaults=True)})
    arrays: dict[str, Any] = {key: signal.values for key, signal in signals.items()}
    np.savez_compressed(file, meta=np.array(text), **arrays)


def _read_meta(archive: zipfile.ZipFile) -> _Meta:
    stored = _read_array(archive, "meta", "US", 1, _MAX_META_BYTES)
    try:
        raw = stored.tobytes()
        wide = "utf-32-be" if stored.dtype.str[0] == ">" else "utf-32-le"
        text = raw.decode(wide if stored.dtype.kind == "U" else "utf-8")
        return _Meta.model_validate_json(text.rstrip("\0"))
    except UnicodeError:
        raise BadInput("meta is not text") from None
    except ValidationError as error:
        problem = error.errors()[0]
        where = ".".join(["meta", *map(str, problem["loc"])])
        raise BadInput(f"{where}: {problem['msg']}") from None


def _read_array(
    archive: zipfile.ZipFile, name: str, kinds: str, most: int, max_bytes: int = limits.MAX_BYTES
) -> Array:
    """One array, whose header is checked first: ``numpy.load`` allocates whatever it claims."""
    try:
        member = archive.getinfo(f"{name}.npy")
    except KeyError:
        raise BadInput(f"it has no array {name!r}") from None
    limits.check_size(member.file_size, max_bytes)
    with archive.open(member) as stream:
        try:
            old = np.lib.format.read_magic(stream) == (1, 0)
            npy = np.lib.format
            header = npy.read_array_header_1_0 if old else npy.read_array_header_2_0
            # Python warns about odd syntax in a damaged header.
            with warnings.catch_warnings(action="ignore"):
                shape, by_column, dtype = header(stream)
        except (ValueError, TypeError, SyntaxError, TokenError, RecursionError):
            raise BadInput(f"the array {name!r} has a damaged header") from None
        if dtype.hasobject:
            raise BadInput(f"the array {name!r} is a pickle, which Ictal never loads")
        if dtype.kind not in kinds or not dtype.itemsize:
            raise BadInput(f"the array {name!r} cannot be of type {dtype}")
        size = prod(shape) * dtype.itemsize
        if any(not 0 <= side <= limits.MAX_SAMPLES for side in shape) or prod(shape) > most:
            raise BadInput(f"the array {name!r} claims the shape {shape}, which is over the limit")
        data = stream.read(size) if size <= member.file_size else b""
    if len(data) != size or len(shape) > 2:
        raise BadInput(f"the array {name!r} claims the shape {shape}, which it cannot have")
    return np.frombuffer(data, dtype).reshape(shape, order="F" if by_column else "C")


def _shaped(name: str, values: Array, described: _SignalMeta) -> Array:
    if not values.ndim:
        raise BadInput(f"{name} is one number, not a series of samples")
    columns = values.shape[1] if values.ndim == 2 else 1
    wanted = SIGNALS[name].columns if name in SIGNALS else None
    if columns != (wanted or len(described.channels or ()) or columns) or not columns:
        raise BadInput(
            f"{name} has the shape {values.shape}: it needs time along the first axis and "
            f"{wanted or len(described.channels or ()) or 1} column(s)"
        )
    if columns > limits.MAX_CHANNELS:
        raise BadInput(f"{name} has {columns} channels, over the limit of {limits.MAX_CHANNELS}")
    if wanted == 1:
        return values.reshape(len(values))
    return values.reshape(len(values), columns) if name == "eeg" else values
