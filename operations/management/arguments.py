"""The flags that ``detect``, ``inspect``, ``train``, ``evaluate`` and ``replay`` share."""

from argparse import ArgumentParser
from collections.abc import Iterable, Mapping
from math import isfinite
from typing import Any

from biosignals import BadInput
from biosignals.files.options import DATE_ORDERS, TIME_UNITS
from biosignals.units import SIGNALS


def add_file_arguments(parser: ArgumentParser) -> None:
    """Add the flags for what a file does not say itself. ``file_options`` reads them."""
    add = parser.add_argument_group("reading files").add_argument
    add("--hz", type=float, help="the sample rate of a table that has no times")
    add("--unit", action="append", metavar="SIGNAL=UNIT", help="a signal's unit, as in acc=m/s2")
    add(
        "--channel",
        action="append",
        metavar="LABEL=SIGNAL",
        help="what a column or channel holds: a signal, acc_x, acc_y, acc_z, time or ignore",
    )
    add("--time-unit", choices=TIME_UNITS, help="the unit of a column of times")
    add("--date-order", choices=DATE_ORDERS, help="whether 01/02/2024 has the day or month first")
    add("--decimal", choices=(".", ","), metavar="MARK", help="the decimal mark: . or ,")
    add("--part", help="which recording to take from a file that holds several")


def file_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The keyword arguments for ``biosignals.read``."""
    same = {key: options[key] for key in ("hz", "time_unit", "date_order", "decimal", "part")}
    return {
        **same,
        "units": pairs("--unit", options["unit"]),
        "channels": pairs("--channel", options["channel"]),
    }


def add_detector_arguments(parser: ArgumentParser) -> None:
    """Add ``--set`` and ``--resting``, which ``parameters`` and ``resting_levels`` read."""
    add = parser.add_argument
    add("--set", action="append", metavar="KEY=VALUE", help="change a parameter of the detector")
    add(
        "--resting",
        action="append",
        metavar="SIGNAL=LEVEL",
        help="the wearer's resting level in the signal's default unit, as in hr=64",
    )


def parameters(options: Mapping[str, Any]) -> dict[str, str]:
    """The ``--set`` values, as text: the detector converts and checks them."""
    return pairs("--set", options["set"])


def resting_levels(options: Mapping[str, Any]) -> dict[str, float]:
    """The ``--resting`` values."""
    levels = {}
    for name, text in pairs("--resting", options["resting"]).items():
        if name not in SIGNALS:
            raise BadInput(f"--resting cannot take {name!r}: use one of {', '.join(SIGNALS)}")
        try:
            levels[name] = float(text)
        except ValueError:
            levels[name] = float("nan")
        if not isfinite(levels[name]):
            raise BadInput(f"--resting {name} needs a number, not {text!r}")
    return levels


def pairs(flag: str, given: Iterable[str] | None) -> dict[str, str]:
    """The values of a flag that is repeated as NAME=VALUE."""
    found = {}
    for text in given or ():
        name, _, value = text.rpartition("=")
        if not name.strip():
            raise BadInput(f"{flag} takes NAME=VALUE, not {text!r}")
        found[name.strip()] = value.strip()
    return found
