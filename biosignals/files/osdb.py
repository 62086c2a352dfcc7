"""Events from the Open Seizure Database: JSON, with a datapoint to every 5 s."""

import re
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from typing import Annotated, Any
from unicodedata import normalize

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator
from pydantic_core import from_json

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.files.cells import open_text
from biosignals.files.resampling import slots_of
from biosignals.recording import Array, Recording, Signal

_SECONDS = 5
_USUAL_HZ = 25.0


def _iso_date(value: Any) -> Any:
    """Older events have the phone app's dd-MM-yyyy."""
    if isinstance(value, str):
        return re.sub(r"^(\d\d)[-/](\d\d)[-/](\d{4})", r"\3-\2-\1", value.strip())
    return value


_Moment = Annotated[datetime, BeforeValidator(_iso_date)]


class _Object(BaseModel):
    """Keys match in any letter case, since the database's own documents differ in it."""

    model_config = ConfigDict(
        alias_generator=lambda name: name.replace("_", ""),
        coerce_numbers_to_str=True,
        str_strip_whitespace=True,
    )

    @model_validator(mode="before")
    @classmethod
    def _flatten(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return value
        fields = {key.lower(): item for key, item in value.items() if item not in (None, "")}
        # The web API's downloads wrap most fields in JSON text, up to twice.
        for _ in range(2):
            if isinstance(text := fields.pop("datajson", None), str):
                inner = from_json(text)
                if isinstance(inner, dict):
                    fields = {key.lower(): item for key, item in inner.items()} | fields
        return fields


class _Datapoint(_Object):
    data_time: _Moment
    raw_data: list[float | None] | None = None
    raw_data_3d: list[float | None] | list[tuple[float, float, float]] | None = None
    hr: float | None = None
    o2_sat: float | None = None


class _Event(_Object):
    id: str = ""
    user_id: str = ""
    data_time: _Moment | None = None
    type: str = ""
    sub_type: str = ""
    sample_freq: float | None = None
    seizure_times: list[float] | None = None
    datapoints: list[_Datapoint] = []


def is_json(data: bytes) -> bool:
    return bool(re.match(r'\s*(\{\s*["}]|\[\s*[{\[\]])', open_text(data[:4096]).read()))


def read_osdb(data: bytes) -> dict[str, Recording]:
    """Each event that has samples, by its id."""
    limits.check_size(len(data), limits.MAX_JSON_BYTES)
    try:
        document = from_json(open_text(data).read())
    except ValueError as error:
        raise BadInput(f"it is not valid JSON: {error}") from None
    items = document if isinstance(document, list) else [document]
    recordings: dict[str, Recording] = {}
    total = 0
    for number, item in enumerate(items, 1):
        try:
            event = _Event.model_validate(item)
        except ValidationError as error:
            problem = error.errors()[0]
            where = ".".join(map(str, problem["loc"][:4])) or "the event"
            raise BadInput(
                f"item {number} is not an Open Seizure Database event: {where}: {problem['msg']}"
            ) from None
        if event.datapoints:
            recording = _recording(event)
            total += sum(signal.values.size for signal in recording.signals.values())
            limits.check_samples(total, len(data))
            fresh = event.id and event.id not in recordings
            recordings[event.id if fresh else f"#{number}"] = recording
    if not recordings:
        raise BadInput("it is JSON, but holds no Open Seizure Database event with datapoints")
    if skipped := len(items) - len(recordings):
        next(iter(recordings.values())).warnings.append(f"{skipped} event(s) have no datapoints")
    return recordings


def _recording(event: _Event) -> Recording:
    hz = event.sample_freq or _USUAL_HZ
    limits.check_rate("sampleFreq", hz)
    size = max(1, round(hz * _SECONDS))
    points = _without_repeats(sorted(event.datapoints, key=lambda point: _unix(point.data_time)))
    times = np.array([_unix(point.data_time) for point in points])
    limits.check_span(f"event {event.id}", times[-1] - times[0])
    slots = slots_of(times, _SECONDS)
    held = sum(len(point.raw_data or ()) + len(point.raw_data_3d or ()) for point in points)
    limits.check_samples((slots[-1] + 1) * size * 4, held)
    magnitude = _motion([point.raw_data for point in points], slots, size, 1)[:, 0]
    axes = _motion([point.raw_data_3d for point in points], slots, size, 3)
    signals = [Signal("acc", hz, axes), Signal("acc_mag", hz, magnitude)]
    for name, readings in (("hr", [p.hr for p in points]), ("spo2", [p.o2_sat for p in points])):
        values = np.full(slots[-1] + 1, np.nan)
        values[slots] = [reading if reading and reading > 0 else np.nan for reading in readings]
        signals.append(Signal(name, 1 / _SECONDS, values))
    recording = Recording(
        {signal.name: signal for signal in signals if np.isfinite(signal.values).any()},
        subject=event.user_id and f"osdb-{event.user_id}",
        group=event.id,
        label=(event.sub_type or event.type).lower(),
    )
    if 0 < times[0] < 4.2e9:
        recording.started_at = datetime.fromtimestamp(times[0], UTC) - timedelta(seconds=_SECONDS)
    kind = normalize("NFKC", event.type).lower()
    if kind.startswith("seizure") or (event.seizure_times and not kind):
        recording.seizures = [_seizure(event, times[0] - _SECONDS, recording)]
    return recording


def _seizure(event: _Event, zero: float, recording: Recording) -> tuple[float, float]:
    if event.data_time and event.seizure_times and len(event.seizure_times) == 2:
        onset, end = sorted(_unix(event.data_time) - zero + at for at in event.seizure_times)
        if end > 0 and onset < recording.seconds:
            return float(max(onset, 0)), float(min(end, recording.seconds))
    recording.warnings.append("the seizure has no times within the data: all of it is labelled")
    return 0.0, recording.seconds


def _without_repeats(points: list[_Datapoint]) -> list[_Datapoint]:
    """A manual alarm sends the last datapoint again."""
    return points[:1] + [
        point
        for before, point in pairwise(points)
        if (point.raw_data, point.raw_data_3d) != (before.raw_data, before.raw_data_3d)
        or _unix(point.data_time) - _unix(before.data_time) >= _SECONDS - 1.5
    ]


def _motion(lists: list[Any], slots: Array, size: int, width: int) -> Array:
    """Milli-g as g. The zeros that pad a datapoint are missing samples."""
    values = np.full((slots[-1] + 1, size, width), np.nan)
    for slot, numbers in zip(slots, lists, strict=True):
        flat = np.array(numbers or [], float).ravel()[: size * width]
        rows = flat[: len(flat) // width * width].reshape(-1, width)
        real = np.flatnonzero(rows.any(axis=1))
        if len(real):
            values[slot, : real[-1] + 1] = rows[: real[-1] + 1] / 1000
    return values.reshape(-1, width)


def _unix(moment: datetime) -> float:
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
