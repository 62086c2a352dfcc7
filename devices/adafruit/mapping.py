"""What each of a board's feeds is: as its device's ``feeds`` say, or else as its name suggests."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

from django.core.exceptions import ValidationError

from biosignals import units
from biosignals.errors import BadInput
from devices.adafruit import protocol
from devices.wire import EVENTS

MAX_FEEDS = 64
AXES = ("acc_x", "acc_y", "acc_z")
#: A feed carries one reading at a time, which is too slow for EEG or a pulse wave.
SIGNALS = (*(name for name in units.SIGNALS if name not in ("eeg", "ppg")), *AXES)
#: These go to the board. ``learn`` goes both ways.
OUTGOING = ("alarm", "state", "learn")
USES = (*SIGNALS, "battery", *EVENTS, "alarm", "state", "ignore")

_ON = ("1", "on", "true", "t", "yes", "high", "pressed")
_OFF = ("0", "off", "false", "f", "no", "low", "released", "ok", "")
_NAMES = {
    **{name: signal.feed_names for name, signal in units.SIGNALS.items()},
    "acc_x": "x ax accelx",
    "acc_y": "y ay accely",
    "acc_z": "z az accelz",
    "temp degF": "fahrenheit tempf temperaturef",
    "battery": "batterypercent",
    "help": "panic sos",
    "alarm": "buzzer",
    "ignore": "gps location",
}
_BY_NAME = {use.replace("_", ""): use for use in USES} | {
    name: use for use, names in _NAMES.items() for name in names.split()
}


@dataclass(frozen=True)
class Use:
    """A use with its unit, as in ``temp degF``, or with its words, as in ``alarm ON OFF``."""

    kind: str
    unit: str = ""
    on: str = "1"
    off: str = "0"

    @classmethod
    def of(cls, text: str) -> Self:
        kind, *rest = text.split() or [""]
        if (kind := kind.lower()) not in USES:
            raise BadInput(f"{kind[:20]!r} is not one of {', '.join(USES)}")
        if len(rest) == 1 and kind in SIGNALS:
            if rest[0].lower() != "counts":
                units.conversion("acc" if kind in AXES else kind, rest[0])
            return cls(kind, unit=rest[0])
        if len(rest) == 2 and kind in (*EVENTS, "alarm"):
            return cls(kind, on=rest[0], off=rest[1])
        if rest:
            raise BadInput("a signal may have a unit, and an event or alarm words for on and off")
        return cls(kind)

    def is_on(self, value: str) -> bool | None:
        """Whether a switch is on, or None if the value is neither on nor off."""
        if (word := value.lower()) in (self.on.lower(), self.off.lower()):
            return word == self.on.lower()
        # A board may print 1 as "1.00".
        word = word.rstrip("0").rstrip(".") if "." in word else word
        return True if word in _ON else False if word in _OFF else None


class Uses:
    """Finds the use of each of a device's feeds: as configured, or else from the feed's name."""

    def __init__(self, feeds: Mapping[str, str]) -> None:
        self._own = {protocol.key_of(name): text for name, text in feeds.items()}

    def text(self, key: str) -> str:
        """A feed's use as it would be typed, or "" if it has none."""
        short = key.rpartition(".")[2]
        usual = "learn" if short.startswith("learn-") else _BY_NAME.get(short.replace("-", ""), "")
        return self._own.get(key) or self._own.get(short) or usual

    def of(self, key: str) -> Use | None:
        return Use.of(text) if (text := self.text(key)) else None


def validate_feeds(feeds: Any) -> None:
    """Raise a ValidationError unless ``Uses`` can use them."""
    if not isinstance(feeds, dict) or not all(isinstance(use, str) for use in feeds.values()):
        raise ValidationError('Feeds map each name to its use, such as {"skin": "temp degF"}.')
    if len(feeds) > MAX_FEEDS:
        raise ValidationError(f"A device has at most {MAX_FEEDS} feeds.")
    for name, use in feeds.items():
        try:
            protocol.check_name(name)
            if len(use) > protocol.MAX_VALUE or not use.isprintable():
                raise BadInput(f"its use is one line of at most {protocol.MAX_VALUE} characters")
            Use.of(use)
        except BadInput as error:
            raise ValidationError(f"The feed {name[:40]!r}: {error}.") from None
