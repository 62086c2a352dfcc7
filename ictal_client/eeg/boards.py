"""BrainFlow's boards by their plain names, and what their samples hold."""

from dataclasses import dataclass
from difflib import get_close_matches
from fnmatch import fnmatch

from ictal_client.eeg import library
from ictal_client.eeg.packets import Numbering

PLAYBACK, STREAMING, SYNTHETIC = "playback", "streaming", "synthetic"

#: BrainFlow does not describe its packet numbers, so these follow its drivers. A board that is not
#: here has its losses found by the clock alone.
_NUMBERINGS = {
    ("synthetic", "cyton"): Numbering(wrap=256),
    ("cyton-daisy",): Numbering(wrap=256, step=2),
    ("ganglion", "ganglion-native"): Numbering(wrap=100, samples=2),
    ("muse-2*", "muse-s", "muse-s-bled"): Numbering(wrap=2**16, samples=12),
}
#: The battery of any other board is not known to be in percent.
_BATTERY_IN_PERCENT = ("synthetic", "brainbit*", "explore-*", "muse-s-athena", "unicorn")
_ON_SERIAL_PORTS = ("cyton", "cyton-daisy", "ganglion", "*-bled", "freeeeg*", "neuropawn-*")


@dataclass(frozen=True)
class Board:
    """A board's samples, which BrainFlow gives as an array with a column for each."""

    name: str
    hz: float
    rows: int
    #: The row of each EEG channel, by the channel's name.
    channels: dict[str, int]
    number_row: int
    numbering: Numbering | None
    #: The preset, which is one of BrainFlow's streams, and the row in it.
    battery: tuple[int, int] | None

    @property
    def needs_serial_port(self) -> bool:
        return _is_among(self.name, _ON_SERIAL_PORTS)


def ids() -> dict[str, int]:
    """BrainFlow's id of each board, by its plain name."""
    return {_plain(board.name): int(board) for board in library.load().BoardIds if board > -100}


def find(text: str) -> str:
    """The plain name of the board that a person means."""
    names = {name.replace("-", ""): name for name in ids()}
    wanted = _plain(text).replace("-", "")
    if wanted in names:
        return names[wanted]
    near = sorted(k for k in names if wanted and wanted in k) or get_close_matches(wanted, names)
    raise ValueError(f"there is no board called {text!r}. {_hint([names[key] for key in near])}")


def with_eeg(name: str) -> Board:
    """The board of this plain name, which must have EEG."""
    if (board := _describe(name)) is None:
        near = get_close_matches(name, [other.name for other in listed()], cutoff=0.7)
        raise ValueError(f"{name} has no EEG of its own. {_hint(near)}")
    return board


def listed() -> list[Board]:
    """Every board that has EEG."""
    return [board for name in sorted(ids()) if (board := _describe(name))]


def _describe(name: str) -> Board | None:
    if name in (PLAYBACK, STREAMING):
        return None
    shim, board_id = library.load().BoardShim, ids()[name]
    presets = {p: shim.get_board_descr(board_id, p) for p in shim.get_board_presets(board_id)}
    main = presets[0]
    if not (rows := main.get("eeg_channels")):
        return None
    names = main.get("eeg_names", "").split(",")
    if not all(names) or len(set(names)) != len(rows):
        names = [str(number + 1) for number in range(len(rows))]
    batteries = [(p, d["battery_channel"]) for p, d in presets.items() if "battery_channel" in d]
    return Board(
        name,
        main["sampling_rate"],
        main["num_rows"],
        dict(zip(names, rows, strict=True)),
        main["package_num_channel"],
        next((own for known, own in _NUMBERINGS.items() if _is_among(name, known)), None),
        batteries[0] if batteries and _is_among(name, _BATTERY_IN_PERCENT) else None,
    )


def _plain(name: str) -> str:
    words = name.lower().replace("_", " ").replace("-", " ").split()
    return "-".join(word for word in words if word not in ("board", "file"))


def _is_among(name: str, patterns: tuple[str, ...]) -> bool:
    return any(fnmatch(name, pattern) for pattern in patterns)


def _hint(near: list[str]) -> str:
    guess = f"Did you mean {' or '.join(near[:8])}? " if near else ""
    return f"{guess}--list shows the boards that have EEG."
