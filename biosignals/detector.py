"""What every detector is: typed parameters, a measure of each frame, and a step."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from enum import IntEnum
from functools import wraps
from inspect import isfunction
from itertools import repeat
from numbers import Integral
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from biosignals.errors import BadDetector, BadInput
from biosignals.recording import Array, Recording
from biosignals.seizure_types import EVENT_TYPES, UNCLASSIFIED

#: What a detector remembers between steps. It is saved with MessagePack, so it may hold only
#: numbers, text, bytes, None, lists, tuples, dicts and arrays.
State = dict[str, Any]
#: A trained model, as plain JSON data.
Model = dict[str, Any]
#: Is called with the share of the work that is done, from 0 to 1.
Progress = Callable[[float], None]

MOTION = ("acc", "acc_mag")
#: The signals in which a seizure itself can be seen, and not only its effects.
SHOWS_SEIZURES = frozenset({*MOTION, "eeg"})


class Level(IntEnum):
    """How sure a detector is.

    Attributes
    ----------
    OK
        Nothing is wrong.
    WARNING
        A seizure may be beginning. Scoring ignores it.
    ALARM
        A seizure is suspected. Alarms up to 90 s apart make one ``Event``.
    """

    OK = 0
    WARNING = 1
    ALARM = 2


@dataclass(frozen=True, slots=True)
class Verdict:
    """A detector's decision on a frame.

    Parameters
    ----------
    time : float
        When it was decided, in seconds: the frame's end, from ``Frames.ends``.
    level : Level
        How sure the detector is.
    score : float
        The strength of the evidence, on the detector's own scale.
    onset : float
        When the seizure seems to have begun. Give it with every warning and alarm.
    reason : str
        Why, for a parent to read.
    type : str
        The suspected seizure type, such as "tonic-clonic".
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

    Attributes
    ----------
    hz : float
        The signal's samples a second.
    seconds : float
        Each frame's length.
    ends : list of float
        When each frame ends, in seconds and in order.
    gaps : list of float
        For each frame: 0 if it follows on from the one before, or else the seconds that are
        missing before it, which are infinite at the start.
    rows : list of list of float
        Each frame's row from ``measure``.
    """

    hz: float
    seconds: float
    ends: list[float]
    gaps: list[float]
    rows: list[list[float]]


class Parameters(BaseModel):
    """A detector's settings, as a frozen pydantic model.

    Subclass it, declare each setting as ``name: type = parameter(...)``, and make the subclass
    the detector's ``parameter_class``.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def parameter(
    default: Any,
    description: str,
    unit: str = "",
    notes: Mapping[Any, str] | None = None,
    **limits: Any,
) -> Any:
    """Declare one setting in a subclass of ``Parameters``.

    Parameters
    ----------
    default : object
        Its value unless another is given.
    description : str
        What it does, for the person who sets it.
    unit : str
        Its unit, such as "s" or "g".
    notes : mapping, optional
        What each of a few named choices does, by choice.
    **limits
        The limits that ``pydantic.Field`` takes, such as ``ge=0`` and ``le=60``.

    Returns
    -------
    object
        A pydantic field, to assign to the setting's name.
    """
    extra: dict[str, Any] = {"unit": unit} | ({"notes": dict(notes)} if notes else {})
    return Field(default, description=description, json_schema_extra=extra, **limits)


P = TypeVar("P", bound=Parameters)


class Detector(ABC, Generic[P]):
    """A rule that gives verdicts on signals. Make one with ``make_detector``, or write your own.

    Each signal is cut into frames (``framing``), each frame is reduced to a few numbers
    (``measure``), and those are decided on in order (``step``). Only ``step`` has a memory, so
    frames from many patients can be measured as one array. Running never changes an instance.

    A subclass defines those three methods, ``name`` and ``needs``, and may define the rest.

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
        What reports call it, and ``make_detector`` too if it is built in.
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
        The pydantic model of its parameters, with their defaults, limits and units. Leave it out
        if there are none.

    Raises
    ------
    BadInput
        If a parameter is unknown or out of range, the model cannot be used, or a subclass lacks
        ``name`` or ``needs``.
    """

    name: ClassVar[str]
    summary: ClassVar[str] = ""
    caution: ClassVar[str] = ""
    version: ClassVar[int] = 1
    needs: ClassVar[tuple[tuple[str, ...], ...]]
    uses: ClassVar[tuple[tuple[str, ...], ...]] = ()
    rests_on: ClassVar[tuple[str, ...]] = ()
    slowest_motion: ClassVar[float] = 4.0
    sees_seizures: ClassVar[bool] = True
    trainable: ClassVar[bool] = False
    parameter_class: type[P] = Parameters  # type: ignore[assignment]

    def __init_subclass__(cls, **options: Any) -> None:
        # A researcher's mistake is named where it is made, and would otherwise show as a NumPy
        # error far away or as wrong figures. Built-in detectors are tested, and skip this cost.
        super().__init_subclass__(**options)
        if not cls.__module__.startswith("biosignals."):
            for name in _CHECKS:
                if isfunction(method := vars(cls).get(name)):
                    setattr(cls, name, _checked(name, method))

    def __init__(
        self,
        parameters: Mapping[str, Any] | None = None,
        model: Model | None = None,
        resting: Mapping[str, float] | None = None,
    ) -> None:
        if mistake := _mistake_in_attributes(self):
            raise BadDetector(f"{type(self).__name__} {mistake}")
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
            It may hold numbers, text, bytes, None, lists, tuples, dicts and arrays.
        frames : mapping of str to Frames
            Each signal's newly measured frames. A signal with none is left out.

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

    def _as_lists(self, rows: Array) -> list[list[float]]:
        """The rows from ``measure``, as ``step`` is given them."""
        return rows.tolist()

    def _step_each(self, jobs: Sequence[tuple[State, Mapping[str, Frames]]]) -> list[list[Verdict]]:
        """``step`` for many wearers. A built-in detector may share some of the work among them."""
        return [self.step(state, frames) for state, frames in jobs]

    def _load_model(self, model: Model) -> None:
        """Check a trained model, and keep what is needed to run it. A fixed rule ignores it."""

    def _explain(self, error: ValidationError) -> str:
        problem = error.errors()[0]
        key = ".".join(map(str, problem["loc"]))
        if problem["type"] == "extra_forbidden":
            known = ", ".join(self.parameter_class.model_fields) or "none"
            return f"{self.name} has no parameter {key!r}: it has {known}"
        return f"{self.name} {key}: {problem['msg']}"


def _mistake_in_attributes(detector: Detector[Any]) -> str:
    def is_grouped(groups: Any) -> bool:
        return isinstance(groups, tuple) and all(
            isinstance(group, tuple) and group and all(isinstance(name, str) for name in group)
            for group in groups
        )

    name, needs = getattr(detector, "name", None), getattr(detector, "needs", None)
    if not name or not isinstance(name, str):
        return 'must have a name, as in name = "mine"'
    if not needs or not is_grouped(needs):
        return 'must list its signals as a tuple of tuples, as in needs = (("acc", "acc_mag"),)'
    if not is_grouped(detector.uses):
        return 'must list its further signals as a tuple of tuples, as in uses = (("hr",),)'
    settings: Any = detector.parameter_class
    if not (isinstance(settings, type) and issubclass(settings, Parameters)):
        return "must have a subclass of Parameters as its parameter_class"
    return ""


def _mistake_in_framing(result: Any, signal: str, hz: float) -> str:
    is_pair = isinstance(result, tuple | list) and len(result) == 2
    if not (is_pair and all(isinstance(count, Integral) for count in result)):
        return f"must return (size, hop) as whole numbers of samples, not {result!r:.60}"
    size, hop = result
    if not 1 <= hop <= size:
        return f"gave size {size} and hop {hop} for {signal} at {hz:g} Hz: hop must be 1 to size"
    return ""


def _mistake_in_measure(result: Any, signal: str, frames: Array, *_: Any) -> str:
    is_array = isinstance(result, np.ndarray)
    if is_array and result.ndim == 2 and len(result) == len(frames):
        return ""
    found = f"shape {result.shape}" if is_array else type(result).__name__
    return f"must return an array of shape ({len(frames)}, k), a row for each frame, not {found}"


def _mistake_in_step(result: Any, state: State, frames: Mapping[str, Frames]) -> str:
    if not isinstance(result, list) or not all(isinstance(each, Verdict) for each in result):
        return f"must return a list of Verdict, which may be empty, not {result!r:.60}"
    if not all(isinstance(each.level, Level) for each in result):
        return "must give each Verdict a time and then a Level, such as Level.ALARM"
    alarms = [each for each in result if each.level is Level.ALARM]
    ends = {end for own in frames.values() for end in own.ends} if alarms else set()
    for alarm in alarms:
        if alarm.time not in ends:  # An alarm that was dated earlier would shorten the delay.
            return f"must date an alarm at the end of a frame, from Frames.ends, not {alarm.time}"
        if alarm.type not in EVENT_TYPES:
            return f"gave the type {alarm.type!r}: choose from {', '.join(EVENT_TYPES)}"
    return ""


_CHECKS: dict[str, Callable[..., str]] = {
    "framing": _mistake_in_framing,
    "measure": _mistake_in_measure,
    "step": _mistake_in_step,
}


def _checked(name: str, method: Callable[..., Any]) -> Callable[..., Any]:
    """The method, made to raise ``BadDetector`` when its result breaks the rules."""

    @wraps(method)
    def checked(self: Detector[Any], *arguments: Any, **named: Any) -> Any:
        result = method(self, *arguments, **named)
        # Ictal passes every argument by position, so a call by name is the author's own.
        if not named and (mistake := _CHECKS[name](result, *arguments)):
            raise BadDetector(f"{type(self).__name__}.{name} {mistake}")
        return result

    return checked


def in_time_order(frames: Mapping[str, Frames]) -> Iterator[tuple[str, float, float, list[float]]]:
    """Several signals' frames as (signal, end, gap, row), in the order that they were complete.

    A frame is complete at its last sample. Ties go by the signal's name, whatever the rounding.
    """
    rows: list[tuple[str, float, float, list[float]]] = []
    complete: list[float] = []
    for rank, (signal, new) in enumerate(sorted(frames.items())):
        rows += zip(repeat(signal), new.ends, new.gaps, new.rows)
        period, tie = 1 / new.hz, rank * 1e-5
        complete += [end - period + tie for end in new.ends]
    if len(frames) == 1:
        return iter(rows)
    return map(rows.__getitem__, sorted(range(len(rows)), key=complete.__getitem__))


def lasted(since: float, now: float, seconds: float) -> bool:
    """Whether ``seconds`` have passed, allowing for the rounding of Unix times."""
    return now - since >= seconds - 1e-4
