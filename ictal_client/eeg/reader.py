"""The process that holds a BrainFlow session, and writes what it reads to its standard output.

BrainFlow's drivers are native code, which can block for many seconds or crash. In a process of
their own they can always be ended, and the relay outlives them.
"""

import json
import os
import signal
import struct
import sys
import threading
import time
from contextlib import suppress
from math import nan
from typing import Any, BinaryIO

from ictal_client.eeg import library

#: Comes before each array of 64-bit floats: its samples, when it was read, and the battery.
HEADER = struct.Struct("=Idd")
#: How long a session has to release its board.
RELEASE_SECONDS = 10.0
_POLL_SECONDS = 0.1
_BUFFERED_SAMPLES = 60_000


def main(board_id: int, settings: dict[str, Any], battery: list[int] | None) -> None:
    # The relay ends this process by closing its input, even if a signal went to both of them.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)
    stopping = threading.Event()
    threading.Thread(target=_await_the_end, args=(stopping,), daemon=True).start()
    # Some drivers print, and that must not get among the samples.
    output, sys.stderr = os.fdopen(os.dup(1), "wb"), os.fdopen(os.dup(2), "w", buffering=1)
    nowhere = os.open(os.devnull, os.O_WRONLY)
    os.dup2(nowhere, 1)
    brainflow = library.load()
    parameters = brainflow.BrainFlowInputParams()
    vars(parameters).update(settings)
    session = brainflow.BoardShim(board_id, parameters)
    try:
        # BrainFlow's log says best why a board cannot be opened. Later it could flood.
        session.set_log_level(brainflow.LogLevels.LEVEL_ERROR)
        session.prepare_session()
        session.disable_board_logger()
        os.dup2(nowhere, 2)
        session.start_stream(_BUFFERED_SAMPLES)
        while not stopping.wait(_POLL_SECONDS):
            _write(session, battery, output)
    except (brainflow.BrainFlowError, BrokenPipeError) as error:
        sys.exit(str(error))
    finally:
        with suppress(brainflow.BrainFlowError):
            session.release_session()


def _write(session: Any, battery: list[int] | None, output: BinaryIO) -> None:
    # Not BrainFlow's timestamps: they are arrival times too, or on some boards the board's own.
    data, arrived, percent = session.get_board_data(), time.time(), nan
    if not data.size:
        return
    if battery:
        preset, row = battery
        readings = (session.get_board_data(preset=preset) if preset else data)[row]
        percent = readings[-1] if len(readings) else nan
    output.write(HEADER.pack(data.shape[1], arrived, percent) + data.tobytes())
    output.flush()


def _await_the_end(stopping: threading.Event) -> None:
    os.read(0, 1)
    stopping.set()
    # If the relay was killed, nothing else would end a driver that hangs and holds the board.
    time.sleep(RELEASE_SECONDS)
    os._exit(1)


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
