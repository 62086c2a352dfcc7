"""What both EEG detectors share: finding the channels, leaving out faulty signal, and training."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Annotated, ClassVar, Generic, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from biosignals.detector import Detector, Model, Parameters, Progress, parameter
from biosignals.detectors.eeg.labelled_frames import LabelledFrames, MeasuredFrames
from biosignals.errors import BadInput
from biosignals.features.eeg_quality import fault_codes
from biosignals.framing import Stream
from biosignals.recording import Array, Recording, Signal

LOWEST_RATE = 60.0  # Hz, to reach 30 Hz
_CHUNK_SECONDS = 300
_LISTED = 8  # An error message lists at most this many channels.
#: Bounded, so that no model can make a score overflow.
Number = Annotated[float, Field(ge=-1e9, le=1e9)]
Positive = Annotated[float, Field(ge=1e-6, le=1e9)]


class EegParameters(Parameters):
    channels: str = parameter(
        "", "Channels to train on, separated by commas. Empty lets training choose.", max_length=999
    )


class Coefficients(BaseModel):
    """The part of a model that a detector runs on."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    channels: list[str] = Field(min_length=1)


P = TypeVar("P", bound=EegParameters)
C = TypeVar("C", bound=Coefficients)


class EegDetector(Detector[P], Generic[P, C]):
    """Finds the model's channels, keeps faulty signal out, and gathers examples for ``fit``."""

    needs = (("eeg",),)
    trainable = True
    frame_seconds: ClassVar[float]
    hop_seconds: ClassVar[float]
    coefficient_class: type[C]
    _fitted: C | None = None

    def _load_model(self, model: Model) -> None:
        try:
            self._fitted = self.coefficient_class.model_validate(model)
        except ValidationError as error:
            problem = error.errors()[0]
            cause = " ".join([*map(str, problem["loc"]), problem["msg"].lower()])
            raise BadInput(f"this is no usable {self.name} model: {cause}") from None

    @abstractmethod
    def features(self, frames: Array, hz: float) -> Array:
        """Describe (n, channels, size) frames as (n, channels, k)."""

    @abstractmethod
    def scores(self, features: Array, faulty: Array) -> Array:
        """How much like a seizure each frame is, by its working channels. NaN if it has none."""

    @abstractmethod
    def fit(self, examples: LabelledFrames, channels: list[str], rates: list[float]) -> Model:
        """The model for labelled frames, which came from recordings at these rates."""

    @property
    def fitted(self) -> C:
        """The model's coefficients."""
        if self._fitted is None:
            raise BadInput(self.unable(["eeg"]))
        return self._fitted

    def unable(self, signals: Collection[str]) -> str:
        untrained = f"{self.name} is untrained: it needs a model of this patient (`ictal train`)"
        return super().unable(signals) or ("" if self._fitted else untrained)

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        if hz < LOWEST_RATE:
            raise BadInput(f"{self.name} needs EEG at {LOWEST_RATE:g} Hz or more, not {hz:g} Hz")
        return round(self.frame_seconds * hz), round(self.hop_seconds * hz)

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        """Per frame, its score: NaN when every channel is at fault."""
        columns = _channel_columns(self.fitted.channels, channels, frames.shape[2])
        return self.scores(*self._describe(frames, columns, hz))[:, None]

    def train(self, recordings: Sequence[Recording], progress: Progress) -> Model:
        with_eeg = [recording for recording in recordings if "eeg" in recording.signals]
        if not with_eeg:
            raise BadInput(f"{self.name} needs recordings with EEG to train on")
        if not any(recording.seizures for recording in with_eeg):
            raise BadInput("no seizure is marked in these recordings, and training needs one")
        signals = [recording.signals["eeg"] for recording in with_eeg]
        named = [name.strip() for name in self.parameters.channels.split(",") if name.strip()]
        channels = list(dict.fromkeys(named)) or _shared_channels(signals)
        measured = []
        for done, (recording, signal) in enumerate(zip(with_eeg, signals, strict=True), 1):
            measured.append((self._measure_all(signal, channels), recording.seizures))
            progress(done / (len(signals) + 1))
        examples = LabelledFrames.label(measured, self.frame_seconds, self.hop_seconds)
        model = self.fit(examples, channels, [signal.hz for signal in signals])
        progress(1.0)
        return model

    def _describe(self, frames: Array, columns: list[int], hz: float) -> tuple[Array, Array]:
        own = np.ascontiguousarray(frames.transpose(0, 2, 1)[:, columns], np.float64)
        return self.features(own, hz), fault_codes(own, hz) > 0

    def _measure_all(self, signal: Signal, channels: list[str]) -> list[MeasuredFrames]:
        """The frames that the running detector would see, measured a piece at a time."""
        count = signal.values.shape[1] if signal.values.ndim > 1 else 1
        columns = _channel_columns(channels, signal.channels, count)
        size, hop = self.framing(signal.name, signal.hz)
        stream = Stream(signal.hz, count, signal.start)
        pieces = (
            signal.between(start, start + _CHUNK_SECONDS)
            for start in np.arange(signal.start, signal.end, _CHUNK_SECONDS).tolist()
        )
        return [
            MeasuredFrames(np.array(batch.ends), *self._describe(batch.samples, columns, signal.hz))
            for piece in pieces
            if len(piece.values)
            for batch in stream.push(piece, size, hop)
        ]


def _numbered(count: int) -> tuple[str, ...]:
    """The names of channels that have none."""
    return tuple(str(number + 1) for number in range(count))


def _channel_names(signal: Signal) -> tuple[str, ...]:
    return signal.channels or _numbered(signal.values.shape[1] if signal.values.ndim > 1 else 1)


def _channel_columns(wanted: Sequence[str], names: Sequence[str], count: int) -> list[int]:
    """Where the ``wanted`` channels are among ``count``. Unnamed ones are taken in order."""
    names = names or _numbered(count)
    if count == len(wanted) and _numbered(count) in (tuple(names), tuple(wanted)):
        return list(range(count))
    keys = [_key(name) for name in names]
    if any(_key(name) not in keys for name in wanted):
        raise BadInput(f"the EEG must have the channels {_list(wanted)}, but has {_list(names)}")
    return [keys.index(_key(name)) for name in wanted]


def _shared_channels(signals: Sequence[Signal]) -> list[str]:
    """The channels that every signal has."""
    shared: dict[str, str] = {}
    for name in _channel_names(signals[0]):
        shared.setdefault(_key(name), name)
    for names in map(_channel_names, signals[1:]):
        both = {key: name for key, name in shared.items() if key in map(_key, names)}
        if not both:
            raise BadInput(
                "the recordings share no EEG channel: "
                f"some have {_list(list(shared.values()))}, and another has {_list(names)}"
            )
        shared = both
    return list(shared.values())


def _key(name: str) -> str:
    return "".join(name.upper().removeprefix("EEG ").split())


def _list(names: Sequence[str]) -> str:
    more = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(name[:20] for name in names[:_LISTED]) + more
