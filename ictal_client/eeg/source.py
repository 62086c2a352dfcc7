"""Where the EEG comes from: a board and its settings, checked from the command's flags."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ictal_client.eeg import boards, channels
from ictal_client.eeg.boards import PLAYBACK, STREAMING, SYNTHETIC, Board
from ictal_client.relay import Options

#: BrainFlow's name for what each flag gives.
_SETTINGS = {
    "serial_port": "serial_port",
    "address": "mac_address",
    "serial_number": "serial_number",
    "ip": "ip_address",
    "ip_port": "ip_port",
    "other_info": "other_info",
    "file": "file",
}


@dataclass(frozen=True)
class Source:
    """What BrainFlow opens. ``board`` is the master board, for one that passes another's on."""

    name: str
    board_id: int
    settings: dict[str, Any]
    board: Board
    mains: float | None = None
    #: How many samples a playback has. A live board has no end.
    samples: int | None = None

    @property
    def is_simulated(self) -> bool:
        return self.name == PLAYBACK or self.board.name == SYNTHETIC


def from_flags(options: Options) -> Source:
    """The source that the flags describe. ValueError says what is wrong with them."""
    name, ids = boards.find(options["board"]), boards.ids()
    settings = {key: options[flag] for flag, key in _SETTINGS.items() if options[flag]}
    if (name in (PLAYBACK, STREAMING)) != bool(options["master"]):
        raise ValueError(
            "playback and streaming need --master, the board that made the samples, "
            "and no other board takes it"
        )
    if (name == PLAYBACK) != bool(options["file"]):
        raise ValueError("playback needs --file, and no other board takes it")
    if name == STREAMING and not (options["ip"] and options["ip_port"]):
        raise ValueError("streaming needs --ip and --ip-port")
    if options["ip_port"] is not None and not 0 < options["ip_port"] < 2**16:
        raise ValueError("--ip-port must be from 1 to 65535")
    board = boards.with_eeg(boards.find(options["master"] or name))
    if options["master"]:
        settings["master_board"] = ids[board.name]
    elif board.needs_serial_port and not options["serial_port"]:
        raise ValueError(f"{name} needs --serial-port, such as /dev/ttyUSB0")
    if (mains := options["mains"]) and board.hz <= 2 * mains:
        raise ValueError(f"--mains {mains} needs a board that is faster than {2 * mains} Hz")
    board = channels.choose(board, options["channels"])
    samples = _count_samples(Path(options["file"]), board) if name == PLAYBACK else None
    return Source(name, ids[name], settings, board, mains, samples)


def _count_samples(path: Path, board: Board) -> int:
    """How many lines BrainFlow will play. It skips the others, and never says that it is done."""
    try:
        with path.open("rb") as file:
            widths = (len(line.strip().split(b"\t" if b"\t" in line else b",")) for line in file)
            samples = sum(width == board.rows for width in widths)
    except OSError as error:
        raise ValueError(f"{path}: {error.strerror}") from None
    if not samples:
        raise ValueError(
            f"{path} is not BrainFlow's recording of {board.name}, "
            f"which has {board.rows} numbers in each line: check --master"
        )
    return samples
