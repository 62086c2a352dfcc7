"""EEG as BrainFlow gives it, a Cyton on a pseudo-terminal, and a relay on a thread."""

import os
import pty
import select
import threading
import time
import tty
from argparse import ArgumentParser
from contextlib import contextmanager, suppress

import numpy as np

from ictal_client.eeg import library, source
from ictal_client.eeg.command import EEG
from ictal_client.eeg.relay import EegRelay

EPOCH = 1_800_000_000.0
#: The µV in one step of a Cyton's converter.
CYTON_STEP = 4.5 / (2**23 - 1) / 24 * 1e6
_REST = bytes(27) + b"\xc0"


def flags(*arguments):
    parser = ArgumentParser()
    EEG.add_arguments(parser)
    return vars(parser.parse_args(map(str, arguments)))


def array_of(board, values):
    """BrainFlow's array for (n, channels) µV, with the packet numbers that the board gives."""
    data = np.zeros((board.rows, len(values)))
    data[list(board.channels.values())] = values.T
    if board.numbering:
        wrap, step, samples = board.numbering
        data[board.number_row] = np.arange(len(values)) // samples * step % wrap
    return data


def write_playback(path, muse_2, values):
    data, brainflow = array_of(muse_2, values), library.load()
    row = brainflow.BoardShim.get_timestamp_channel(brainflow.BoardIds.MUSE_2_BOARD)
    # A Muse's samples arrive twelve at a time.
    data[row] = EPOCH + np.arange(len(values)) // 12 * 12 / muse_2.hz
    np.savetxt(path, data.T, "%.6f", "\t")
    return ["playback", "--master=muse-2", f"--file={path}"]


class Sent(list):
    """Takes a client's place, and keeps the windows."""

    def send(self, **window):
        self.append(window)

    def values(self):
        return np.concatenate([window["eeg"].values for window in self[:]])


@contextmanager
def running(*arguments):
    """A relay at work, and the windows that it has sent."""
    sent = Sent()
    relay = EegRelay(sent, source.from_flags(flags(*arguments)))
    thread = threading.Thread(target=relay.run)
    thread.start()
    try:
        yield relay, sent
    finally:
        relay.stopping.set()
        thread.join()


class Cyton(threading.Thread):
    """Answers BrainFlow's driver. Its first channel counts in tens, and packet 100 is damaged."""

    def __init__(self, path):
        super().__init__()
        self.heard, self.is_streaming, self._is_plugged_in = bytearray(), False, True
        self._board, self._port = pty.openpty()
        tty.setraw(self._port)
        os.set_blocking(self._board, False)
        path.symlink_to(os.ttyname(self._port))

    def run(self):
        began = count = 0
        while self._is_plugged_in:
            if select.select([self._board], [], [], 0.04)[0]:
                self.heard += (command := os.read(self._board, 1))
                self.is_streaming, began, count = command == b"b", time.monotonic(), 0
                if command in b"vd":
                    os.write(self._board, b"OpenBCI V3$$$")
            while self.is_streaming and count < (time.monotonic() - began) * 250:
                packet = bytes([0xA0, count % 256]) + (10 * count).to_bytes(3) + _REST
                with suppress(BlockingIOError):
                    os.write(self._board, b"\xa0" + bytes(32) if count == 100 else packet)
                count += 1

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *exception):
        self._is_plugged_in = False
        self.join()
        os.close(self._board)
        os.close(self._port)
