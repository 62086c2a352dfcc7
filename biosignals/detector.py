"""What every detector is: typed parameters, a measure of each frame, and a step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Any, ClassVar, Generic, Self, TypeVar

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from biosignals.errors import BadInput
from biosignals.recording import Array, Recording
from biosignals.seizure_types import UNCLASSIFIED

#: A detector's memory between steps: numbers, text, bytes, lists, dicts and arrays, nothing else.
State = dict[str, Any]
#: A trained model, as plain JSON data.
Model = dict[str, Any]
#: Told the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

MOTION = ("acc", "acc_mag")


class Level(IntEnum):
    """How sure a detector is."""

    OK = 0
    WARNING = 1
    ALARM = 2


@dataclass(frozen=True, slots=True)
class Verdict:
    """A detector's judgement at ``time``, the end of a frame.

    ``onset`` is when the episode seems to have begun, and ``reason`` is for a parent to read.
    """

    time: float
    level: Level
    score: float = 0.0
    onset: float = 0.0
    reason: str = ""
    type: str = UNCLASSIFIED


@dataclass(slots=True)
class Frames:
    """One signal's new frames, as ``Detector.measure`` described them.

    Frame i ends at ``ends[i]``, lasts ``seconds`` and measures ``rows[i]``. ``gaps[i]`` is 0
    when it follows on from the frame before, else the seconds missing (infinite at the start).
    """

    hz: float
    seconds: float
    ends: list[float]
    gaps: list[float]
    rows: list[list[float]]


class Parameters(BaseModel):
    """A detector's settings. Declare each with ``parameter``."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def parameter(
    default: Any,
    description: str,
    unit: str = "",
    notes: Mapping[Any, str] | None = None,
    **limits: Any,
) -> Any:
    """A parameter with its help text, its unit and pydantic's limits (``ge``, ``le``...).

    ``notes`` says what each of a few named choices does.
    """
    extra: dict[str, Any] = {"unit": unit} | ({"notes": dict(notes)} if notes else {})
    return Field(default, description=description, json_schema_extra=extra, **limits)


P = TypeVar("P", bound=Parameters)


class Detector(ABC, Generic[P]):
    """A rule that turns signals into verdicts.

    Each signal is cut into frames (``framing``), each frame is reduced to a few numbers
    (``measure``), and those are judged in order (``step``). Only ``step`` has a memory, so frames
    from many patients can be measured as one array. An instance is never changed by running.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    #: Shown beside the switch that turns the detector on: its false alarms and blind spots.
    caution: ClassVar[str] = ""
    #: Raise it when the state's layout or meaning changes.
    version: ClassVar[int] = 1
    #: Each entry lists signals of which one is needed, the preferred one first.
    needs: ClassVar[tuple[tuple[str, ...], ...]]
    #: Signals that add evidence when present, grouped in the same way.
    uses: ClassVar[tuple[tuple[str, ...], ...]] = ()
    #: Signals whose resting level the detector compares against.
    rests_on: ClassVar[tuple[str, ...]] = ()
    #: Motion that is sampled more slowly than this, in Hz, tells the detector nothing.
    slowest_motion: ClassVar[float] = 4.0
    trainable: ClassVar[bool] = False
    parameter_class: type[P]

    def __init__(
        self,
        parameters: Mapping[str, Any] | None = None,
        model: Model | None = None,
        resting: Mapping[str, float] | None = None,
    ) -> None:
        try:
            self.parameters: P = self.parameter_class.model_validate(dict(parameters or {}))
        except ValidationError as error:
            raise BadInput(self._explain(error)) from None
        self.model = model
        self.resting = dict(resting or {})

    @abstractmethod
    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        """A frame's size, and the hop from one frame to the next, in samples (hop <= size)."""

    @abstractmethod
    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        """Reduce ``frames`` (n, size, channels), which hold no NaN, to (n, k), row by row."""

    @abstractmethod
    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        """Judge new frames, updating ``state``, which starts empty.

        Every frame at warning or alarm gets a verdict. Calm ones may, to show a score.
        """

    def unable(self, signals: Collection[str]) -> str:
        """Why the detector cannot run on a device with these signals, or "" if it can."""
        lacking = [" or ".join(any_of) for any_of in self.needs if not set(any_of) & set(signals)]
        return f"{self.name} needs {' and '.join(lacking)}" if lacking else ""

    def train(self, recordings: Sequence[Recording], progress: Progress) -> Model:
        """Fit a model to labelled recordings. Its "summary" entry is shown to people."""
        raise BadInput(f"{self.name} is a fixed rule and cannot be trained")

    def held_out_from(self, group: str) -> Self:
        """This detector, with built-in coefficients that were fitted without ``group``."""
        return self

    def _explain(self, error: ValidationError) -> str:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            known = ", ".join(self.parameter_class.model_fields)
            return f"{self.name} has no parameter {key!r}: it has {known}"
        return f"{self.name} {key}: {problem['msg']}"


def in_time_order(frames: Mapping[str, Frames]) -> Iterator[tuple[str, float, float, list[float]]]:
    """Several signals' frames as (signal, end, gap, row), in the order that they were complete.

    A frame is complete at its last sample. Ties go by the signal's name, whatever the rounding.
    """
    merged = [
        (end - 1 / new.hz + rank * 1e-5, signal, end, gap, row)
        for rank, (signal, new) in enumerate(sorted(frames.items()))
        for end, gap, row in zip(new.ends, new.gaps, new.rows, strict=True)
    ]
    if len(frames) > 1:
        merged.sort(key=lambda item: item[0])
    return (item[1:] for item in merged)


def lasted(since: float, now: float, seconds: float) -> bool:
    """Whether ``seconds`` have passed, allowing for the rounding of Unix times."""
    return now - since >= seconds - 1e-4
