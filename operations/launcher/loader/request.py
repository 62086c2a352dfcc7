"""What `ictal up` and the loader say to each other.

The loader's standard input is a socket, on which it sends `LOADED` and then takes requests. Each
request brings a socket of its own. On that, the new process sends its pid and waits for `GO`, so
one that `ictal up` has stopped waiting for never runs beside its replacement.
"""

import json
import socket
from dataclasses import asdict, dataclass
from typing import Self

LOADED, GO = b"loaded", b"go"
_MOST_BYTES, _MOST_FILES = 2**18, 4


@dataclass(frozen=True)
class Request:
    """A process to start. The last three fields are file descriptors."""

    #: The words after `ictal`.
    arguments: list[str]
    folder: str
    env: dict[str, str]
    stop_signal: int
    reply: int
    #: Its standard output and its standard error.
    outputs: list[int]
    life_pipe: int | None

    def send(self, channel: socket.socket) -> None:
        socket.send_fds(channel, [json.dumps(asdict(self)).encode()], self.files)

    @classmethod
    def receive(cls, channel: socket.socket) -> Self | None:
        """The next request, or None once `ictal up` has gone."""
        message, files, _, _ = socket.recv_fds(channel, _MOST_BYTES, _MOST_FILES)
        if not message:
            return None
        # A file has another number in the process that receives it.
        own = {"reply": files[0], "outputs": files[1:3], "life_pipe": next(iter(files[3:]), None)}
        return cls(**json.loads(message) | own)

    @property
    def files(self) -> list[int]:
        return [self.reply, *self.outputs, *([] if self.life_pipe is None else [self.life_pipe])]
