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

#: What a detector remembers between steps. It is saved with MessagePack, so it may hold only
#: numbers, text, bytes, None, lists, tuples, dicts and arrays.
State = dict[str, Any]
#: A trained model, as plain JSON data.
Model = dict[str, Any]
#: Is called with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

MOTION = ("acc", "acc_mag")


class Level(IntEnum):
    """How sure a detector is."""

    OK = 0
    WARNING = 1
    ALARM = 2


@dataclass(frozen=True, slots=True)
class Verdict:
    """A detector's decision at ``time``, the end of a frame.

    ``onset`` is when the seizure seems to have begun, and ``reason`` is for a parent to read.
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
    """A rule that gives verdicts on signals. Make one with ``make_detector``.

    Each signal is cut into frames (``framing``), each frame is reduced to a few numbers
    (``measure``), and those are decided on in order (``step``). Only ``step`` has a memory, so
    frames from many patients can be measured as one array. Running never changes an instance.

    Parameters
    ----------
    parameters : mapping, optional
        Values in place of the defaults. The attribute holds them all, as a ``parameter_class``.
    model : dict, optional
        A trained model, for a detector that is ``trainable``.
    resting : mapping of str to float, optional
        The wearer's resting levels by signal, each in the signal's default unit.

    Attributes
    ----------
    name : str
        What ``make_detector`` calls it.
    summary, caution : str
        For the person who switches it on: what it looks for, and its false alarms and blind spots.
    version : int
        Raised whenever saved state would no longer load, or would mean something else.
    needs : tuple of tuple of str
        Groups of signals. One of each group is needed, and the first is preferred.
    uses : tuple of tuple of str
        Signals that add evidence when present, grouped in the same way.
    rests_on : tuple of str
        The signals whose resting level it compares against.
    slowest_motion : float
        Motion that is sampled more slowly than this, in Hz, tells it nothing.
    sees_seizures : bool
        False if it looks for something else, such as low oxygen, that only some seizures cause.
    trainable : bool
        Whether ``train_model`` can fit it.
    parameter_class : type
        The pydantic model of its parameters, with their defaults, limits and units.

    Raises
    ------
    BadInput
        If a parameter is unknown or out of range, or the model cannot be used.
    """

    name: ClassVar[str]
    summary: ClassVar[str]
    caution: ClassVar[str] = ""
    version: ClassVar[int] = 1
    needs: ClassVar[tuple[tuple[str, ...], ...]]
    uses: ClassVar[tuple[tuple[str, ...], ...]] = ()
    rests_on: ClassVar[tuple[str, ...]] = ()
    slowest_motion: ClassVar[float] = 4.0
    sees_seizures: ClassVar[bool] = True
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
        if model is not None:
            self._load_model(model)

    @abstractmethod
    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        """How a signal is cut into frames.

        Parameters
        ----------
        signal : str
            The signal's name.
        hz : float
            Its samples a second.

        Returns
        -------
        size, hop : int
            A frame's length, and the distance from one frame to the next, in samples.
            ``hop`` is at most ``size``.

        Raises
        ------
        BadInput
            If the detector cannot work at this rate.
        """

    @abstractmethod
    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        """Reduce each frame to a row of numbers, independently of the other frames.

        Parameters
        ----------
        signal : str
            The signal's name.
        frames : ndarray, shape (n, size, channels)
            Samples in the signal's default unit, with no NaN.
        hz : float
            Samples a second.
        channels : tuple of str
            The channels' names, or () if they have none.

        Returns
        -------
        ndarray, shape (n, k)
            Each detector defines its own columns.

        Raises
        ------
        BadInput
            If a model is needed and missing, or does not suit these channels or this rate.
        """

    @abstractmethod
    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        """Decide on new frames.

        Parameters
        ----------
        state : dict
            What the detector remembers of this wearer. It starts empty, and is updated in place.
        frames : mapping of str to Frames
            Each signal's newly measured frames.

        Returns
        -------
        list of Verdict
            In time order. Every frame at warning or alarm has one. Others may, to show a score.
        """

    def unable(self, signals: Collection[str]) -> str:
        """Why the detector cannot run on a device or a recording.

        Parameters
        ----------
        signals : collection of str
            The names of the signals that there are.

        Returns
        -------
        str
            What is lacking, for a person to read, or "" if it can run.
        """
        lacking = [" or ".join(any_of) for any_of in self.needs if not set(any_of) & set(signals)]
        return f"{self.name} needs {' and '.join(lacking)}" if lacking else ""

    def train(self, recordings: Sequence[Recording], progress: Progress) -> Model:
        """Fit a model. Call ``train_model``, which adds what a saved model needs.

        Parameters
        ----------
        recordings : sequence of Recording
            One patient's recordings, with their seizures marked.
        progress : callable
            Is called with the share of the work that is done, from 0 to 1.

        Returns
        -------
        dict
            Plain JSON data. Its "summary" entry is shown to people.

        Raises
        ------
        BadInput
            If the detector is not trainable, or the recordings hold too little to learn from.
        """
        raise BadInput(f"{self.name} is a fixed rule and cannot be trained")

    def held_out_from(self, group: str) -> Self:
        """This detector as it may fairly be scored on a group of recordings.

        Parameters
        ----------
        group : str
            A recording's ``group``.

        Returns
        -------
        Detector
            One whose built-in coefficients, if it has any, were fitted without that group.
        """
        return self

    def _load_model(self, model: Model) -> None:
        """Check a trained model, and keep what is needed to run it. A fixed rule ignores it."""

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
