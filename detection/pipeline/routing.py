"""Choosing which device's signals go to which run of a detector, when a patient wears several."""

from collections.abc import Collection, Mapping
from functools import lru_cache
from typing import Any

from biosignals import Signal
from biosignals.detector import MOTION, Detector

#: For each signal that a run takes, the id of the device that supplies it.
Sources = Mapping[str, int]
#: For each device, the names of its signals.
SignalNames = Mapping[int, Collection[str]]
_MOVEMENT = {*MOTION, "acc_sd"}


def routes(detector: Detector[Any], available: SignalNames) -> dict[int, Sources]:
    """A detector's runs, by the device that each belongs to.

    Each device that measures motion has a run of its own, so that a wrist and a thigh are never
    interleaved. A run borrows from the other devices only what its own does not measure.
    """
    if len(available) == 1:
        ((device, names),) = available.items()
        taken = _taken(detector, frozenset(names))
        return {device: dict.fromkeys(taken, device)} if taken else {}
    groups = sorted((*detector.needs, *detector.uses), key=_MOVEMENT.isdisjoint)
    suppliers = [
        (group, devices)
        for group in groups
        if (devices := sorted(pk for pk, names in available.items() if set(group) & set(names)))
    ]
    found: dict[int, Sources] = {}
    for own in suppliers[0][1] if suppliers else ():
        sources: dict[str, int] = {}
        for group, devices in suppliers:
            device = own if own in devices else devices[0]
            sources |= {name: device for name in group if name in available[device]}
        if not detector.unable(sources):
            found[own] = sources
    return found


def signals_for(sources: Sources, signals: Mapping[int, list[Signal]]) -> list[Signal]:
    """What a run takes from each device's signals."""
    return [s for device, own in signals.items() for s in own if sources.get(s.name) == device]


@lru_cache(maxsize=20_000)
def _taken(detector: Detector[Any], names: frozenset[str]) -> tuple[str, ...]:
    taken = tuple(n for group in (*detector.needs, *detector.uses) for n in group if n in names)
    return () if detector.unable(taken) else taken
