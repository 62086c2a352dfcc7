"""Sorting windows by whose they are."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Protocol, TypeVar


class _OfPatient(Protocol):
    @property
    def patient_id(self) -> int: ...


_Item = TypeVar("_Item", bound=_OfPatient)


def group_by_patient(items: Iterable[_Item]) -> dict[int, list[_Item]]:
    """Each patient's items, in the order in which they are given."""
    found = defaultdict(list)
    for item in items:
        found[item.patient_id].append(item)
    return found
