"""The options of ``read``: what a person can tell Ictal when a file leaves it unclear."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from biosignals.errors import BadInput
from biosignals.files import limits
from biosignals.units import SIGNALS

#: Seconds in each unit that a column of times may be in.
TIME_UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86400.0}
DATE_ORDERS = ("dmy", "mdy")
AXES = ("acc_x", "acc_y", "acc_z")
ROLES = (*SIGNALS, *AXES, "time", "ignore")


@dataclass(frozen=True)
class Options:
    """Each field settles one ambiguity, and has a command-line flag of the same name."""

    #: The rate of a table that has no times.
    hz: float | None = None
    #: Units by signal, in place of those that the file names or implies.
    units: Mapping[str, str] = field(default_factory=dict)
    #: What a column or channel holds, by its label: one of ``ROLES``.
    channels: Mapping[str, str] = field(default_factory=dict)
    time_unit: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    #: Which recording to take from a file that holds several.
    part: str | None = None

    def __post_init__(self) -> None:
        if self.hz is not None:
            limits.check_rate("--hz", self.hz)
        chosen: list[tuple[str, list[Any], tuple[str, ...]]] = [
            ("--time-unit", [self.time_unit], tuple(TIME_UNITS)),
            ("--date-order", [self.date_order], DATE_ORDERS),
            ("--decimal", [self.decimal], (".", ",")),
            ("--unit", list(self.units), tuple(SIGNALS)),
            ("--channel", list(self.channels.values()), ROLES),
        ]
        for flag, values, allowed in chosen:
            for value in values:
                if value is not None and value not in allowed:
                    raise BadInput(f"{flag} cannot take {value!r}: use one of {' '.join(allowed)}")
