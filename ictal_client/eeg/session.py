"""One connection to a board: starting a reader, taking its arrays, and ending it."""

import json
import os
import re
import select
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from tempfile import TemporaryFile
from typing import IO, NamedTuple

import numpy as np

from ictal_client.eeg import reader
from ictal_client.eeg.packets import Array
from ictal_client.eeg.source import Source

#: When the relay is told to stop, a session has only this long to release its board.
_HURRIED_SECONDS = 3.0


class Batch(NamedTuple):
    """BrainFlow's array, when it was read, and the battery's percent or NaN."""

    data: Array
    arrived: float
    battery: float


class Session:
    """The relay's end of a running reader."""

    def __init__(self, process: subprocess.Popen[bytes], errors: IO[bytes], rows: int) -> None:
        assert process.stdout
        self._process, self._errors, self._rows = process, errors, rows
        self._output, self._unread = process.stdout.fileno(), bytearray()

    def read(self, timeout: float) -> list[Batch]:
        """The batches that have come. ConnectionError says why no more will."""
        if not select.select([self._output], [], [], timeout)[0]:
            return []
        if not (chunk := os.read(self._output, 2**20)):
            raise ConnectionError(self._why_ended())
        self._unread += chunk
        batches, head = [], reader.HEADER.size
        while len(self._unread) >= head:
            samples, arrived, battery = reader.HEADER.unpack_from(self._unread)
            if len(self._unread) < (end := head + 8 * samples * self._rows):
                break
            data = np.frombuffer(self._unread[head:end]).reshape(self._rows, samples)
            batches.append(Batch(data, arrived, battery))
            del self._unread[:end]
        return batches

    def _why_ended(self) -> str:
        self._errors.seek(0)
        lines = self._errors.read(2**16).decode(errors="replace").strip().splitlines()
        # Without its time, a line of BrainFlow's log is the same at each attempt.
        causes = [re.sub(r"^(\[[^]]*\] *)+", "", line)[:200] for line in lines[:1] + lines[-1:]]
        return "; ".join(dict.fromkeys(causes)) or "BrainFlow crashed"


@contextmanager
def connect(source: Source, stopping: threading.Event) -> Iterator[Session]:
    """A session, whose board is released afterwards."""
    arguments = json.dumps([source.board_id, source.settings, source.board.battery])
    # The reader must import what this process does, wherever it was started from.
    env = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"}
    command, pipe = [sys.executable, "-P", "-m", reader.__name__, arguments], subprocess.PIPE
    with TemporaryFile() as errors:
        process = subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=errors, env=env, start_new_session=True
        )
        try:
            yield Session(process, errors, source.board.rows)
        finally:
            _end(process, stopping)


def _end(process: subprocess.Popen[bytes], stopping: threading.Event) -> None:
    for pipe in filter(None, (process.stdin, process.stdout)):
        pipe.close()
    began = time.monotonic()
    while process.poll() is None:
        limit = _HURRIED_SECONDS if stopping.is_set() else reader.RELEASE_SECONDS
        if time.monotonic() - began > limit:
            process.kill()
        # A process that is stuck in the kernel outlasts even a kill, and must not hold the relay.
        if time.monotonic() - began > limit + 1:
            return
        time.sleep(0.02)
