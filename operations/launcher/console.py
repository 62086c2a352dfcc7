"""Prints the launcher's messages, and the warnings that its processes write to their logs."""

import contextlib
import os
import queue
import re
import shutil
import threading
import time
from pathlib import Path

from operations.launcher.processes import Process

LOG_BYTES = 10_000_000
REPEAT_SECONDS = 60
_WARNING = re.compile(r"^\S+ (\S+),\d+ (?:WARNING|ERROR|CRITICAL) (?!py\.)\S+ (.*)", re.MULTILINE)


class Console:
    """Prints from a thread, so that a stalled or closed terminal never stops a restart."""

    def __init__(self) -> None:
        self._lines: queue.Queue[str | None] = queue.Queue(1000)
        self._read_up_to: dict[Path, int] = {}
        self._warned: dict[str, float] = {}
        self._printer = threading.Thread(target=self._print, daemon=True)
        self._printer.start()

    def say(self, line: str) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(line)

    def close(self) -> None:
        with contextlib.suppress(queue.Full):
            self._lines.put_nowait(None)
        self._printer.join(2)

    def _print(self) -> None:
        while (line := self._lines.get()) is not None:
            with contextlib.suppress(OSError):
                os.write(1, f"{line}\n".encode(errors="replace"))

    def _warn(self, clock: str, warning: str) -> None:
        now = time.monotonic()
        self._warned = {text: at for text, at in self._warned.items() if now - at < REPEAT_SECONDS}
        if warning not in self._warned:
            self._warned[warning] = now
            self.say(f"{clock} UTC {warning}")

    def follow(self, process: Process) -> None:
        """Print the warnings that a process has logged since the last call, and rotate its log."""
        if not process.log:
            return
        with contextlib.suppress(OSError), process.log.open("r+b") as log:
            size = log.seek(0, os.SEEK_END)
            log.seek(max(self._read_up_to.get(process.log, size), size - 20_000))
            for clock, message in _WARNING.findall(log.read().decode(errors="replace"))[-5:]:
                self._warn(clock, f"{process.name}: {message}")
            if size > LOG_BYTES:
                # The log is copied and emptied, because the process keeps the file open.
                with contextlib.suppress(OSError):
                    shutil.copyfile(process.log, f"{process.log}.1")
                log.truncate(0)
                log.seek(0)
            self._read_up_to[process.log] = log.tell()
