"""Finding EEG channels by name."""

from collections.abc import Sequence

from biosignals.errors import BadInput
from biosignals.recording import Signal

_LISTED = 8


def numbered(count: int) -> tuple[str, ...]:
    """The names of channels that have none."""
    return tuple(str(number + 1) for number in range(count))


def names_of(signal: Signal) -> tuple[str, ...]:
    """A signal's channels."""
    return signal.channels or numbered(signal.values.shape[1] if signal.values.ndim > 1 else 1)


def columns_of(wanted: Sequence[str], names: Sequence[str], count: int) -> list[int]:
    """Where the ``wanted`` channels are among ``count``. Unnamed ones are taken in order."""
    names = names or numbered(count)
    if count == len(wanted) and numbered(count) in (tuple(names), tuple(wanted)):
        return list(range(count))
    keys = [_key(name) for name in names]
    if any(_key(name) not in keys for name in wanted):
        raise BadInput(f"the EEG must have the channels {_list(wanted)}, but has {_list(names)}")
    return [keys.index(_key(name)) for name in wanted]


def shared_by(signals: Sequence[Signal]) -> list[str]:
    """The channels that every signal has."""
    shared: dict[str, str] = {}
    for name in names_of(signals[0]):
        shared.setdefault(_key(name), name)
    for names in map(names_of, signals[1:]):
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
