"""Choosing and naming a board's channels, as ``--channels`` asks."""

from dataclasses import replace

from ictal_client.eeg.boards import Board

#: A second of more values than this comes near Ictal's limit for a message.
_MOST_VALUES = 64_000
_LONGEST_NAME = 16


def choose(board: Board, text: str) -> Board:
    """The board with only the channels in a text like "AF7,AF8" or "1=Fp1,2=Fp2", or with all."""
    known = {str(number): name for number, name in enumerate(board.channels, 1)}
    known |= {name.lower(): name for name in board.channels}
    chosen: dict[str, int] = {}
    for entry in text.split(",") if text else board.channels:
        which, renamed, name = (part.strip() for part in entry.partition("="))
        if (own := known.get(which.lower())) is None:
            raise ValueError(
                f"{board.name} has no channel {which!r}: "
                f"give a number from 1 to {len(board.channels)}, or one of {summary(board)}"
            )
        name = name if renamed else own
        if not (0 < len(name) <= _LONGEST_NAME and name.isprintable()):
            raise ValueError(f"a channel's name must have 1 to {_LONGEST_NAME} plain characters")
        if board.channels[own] in chosen.values() or name.lower() in map(str.lower, chosen):
            raise ValueError(f"--channels repeats a channel or a name, at {entry.strip()!r}")
        chosen[name] = board.channels[own]
    if len(chosen) > (most := int(_MOST_VALUES / board.hz)):
        raise ValueError(
            f"{len(chosen)} channels at {board.hz:g} Hz are too much to send: "
            f"choose up to {most} with --channels"
        )
    return replace(board, channels=chosen)


def summary(board: Board) -> str:
    """The channels' names, for a person to read."""
    names = list(board.channels)
    if len(names) > 2 and names == [str(number + 1) for number in range(len(names))]:
        return f"1 to {len(names)}"
    return ", ".join(names)
