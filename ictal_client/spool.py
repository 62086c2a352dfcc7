"""Messages that await their receipt, one file each.

A file appears whole or not at all, damage to one spares the rest, and removing one works on a
full disk. The name is the index, ``SEQ-BOOT.window`` or ``SEQ-BOOT.event``, and the content is
the message in version 1 of the wire format.
"""

import fcntl
import json
import logging
import os
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from typing import Any

from ictal_client.messages import with_keys

log = logging.getLogger(__name__)

#: The most that is held in memory while the disk takes nothing.
MEMORY_BYTES = 32 * 2**20
_BLOCK = 4096
_NAME = re.compile(r"(\d+)-(\d+)\.(window|event)")


@dataclass(slots=True, eq=False)
class SpooledMessage:
    """A message's entry in the spool. ``unwritten`` holds its bytes if the disk refused them."""

    seq: int
    boot: int
    is_event: bool
    size: int
    #: When its window ends, if this run made it.
    ends: float = -inf
    unwritten: bytes | None = None

    @property
    def name(self) -> str:
        return f"{self.seq:012d}-{self.boot}.{'event' if self.is_event else 'window'}"

    @property
    def footprint(self) -> int:
        """The bytes that it takes on disk, in whole blocks."""
        return -(-self.size // _BLOCK) * _BLOCK


class Spool:
    """At most ``limit`` bytes: beyond that the oldest windows go, and never an event."""

    def __init__(self, folder: Path, limit: int) -> None:
        self._folder, self._limit = folder, limit
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # The lock is on the folder itself, so that taking it needs no room on the disk.
        self._descriptor = os.open(folder, os.O_RDONLY)
        try:
            fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            os.close(self._descriptor)
            raise OSError(f"another client is using the spool {folder}") from None
        found = [
            SpooledMessage(int(name[1]), int(name[2]), name[3] == "event", path.stat().st_size)
            for path in sorted(folder.iterdir())
            if (name := _NAME.fullmatch(path.name))
        ]
        #: By ``seq``, oldest first. Numbering continues from the last run's messages, because a
        #: refusal identifies a message by its ``seq`` alone.
        self.items = {item.seq: item for item in found}
        self.dropped = 0
        self._boot, self._next = secrets.randbits(31), max(self.items, default=-1) + 1
        self._bytes = sum(item.footprint for item in found)
        self._in_memory: dict[int, SpooledMessage] = {}
        self._memory_bytes = 0
        self._keep_reserve()

    def add(self, payload: bytes, is_event: bool, ends: float = -inf) -> SpooledMessage:
        """Number a message and keep it. A disk that fails never stops the stream."""
        payload = with_keys(payload, boot=self._boot, seq=self._next)
        item = SpooledMessage(self._next, self._boot, is_event, len(payload), ends)
        self._next += 1
        self.items[item.seq] = item
        self._bytes += item.footprint
        written = self._write(item.name, payload)
        if is_event and not written:
            self._unlink("reserve")
            written = self._write(item.name, payload)
        if not written:
            if not self._in_memory:
                log.error("The spool %s cannot be written: holding data in memory", self._folder)
            item.unwritten, self._in_memory[item.seq] = payload, item
            self._memory_bytes += item.size
        elif not is_event:
            self._write_unwritten()
        self._trim(item)
        return item

    def read(self, item: SpooledMessage) -> bytes | None:
        """The message, or None if it cannot be read now. A damaged one is forgotten."""
        if item.unwritten:
            return item.unwritten
        try:
            payload = (self._folder / item.name).read_bytes()
            json.loads(payload)
        except (FileNotFoundError, ValueError):
            log.error("%s is damaged or missing in the spool", item.name)
            self.remove(item)
            self.dropped += 1
        except OSError as error:
            log.error("%s cannot be read from the spool: %s", item.name, error.strerror)
        else:
            return payload
        return None

    def remove(self, item: SpooledMessage) -> None:
        del self.items[item.seq]
        self._bytes -= item.footprint
        self._release(item)
        self._unlink(item.name)

    def remember(self, name: str, value: Any) -> None:
        """Keep a value for the next run."""
        if not self._write(f"{name}.json", json.dumps(value).encode()):
            log.error("The %s could not be saved, and will be lost at a restart", name)

    def recall(self, name: str) -> Any:
        try:
            return json.loads((self._folder / f"{name}.json").read_bytes())
        except (OSError, ValueError):
            return None

    def close(self) -> None:
        self._write_unwritten(len(self._in_memory))
        os.close(self._descriptor)

    def _write(self, name: str, data: bytes) -> bool:
        partial = self._folder / "partial"
        try:
            with partial.open("wb") as file:
                file.write(data)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(self._folder / name)
            if not name.endswith(".window"):  # a window's name is synced with the next file
                os.fsync(self._descriptor)
        except OSError:
            return False
        return True

    def _unlink(self, name: str) -> None:
        with suppress(OSError):
            (self._folder / name).unlink()

    def _keep_reserve(self) -> None:
        """Keep a file that can be deleted to make room for events when the disk is full."""
        if not (self._folder / "reserve").exists():
            self._write("reserve", secrets.token_bytes(16 * _BLOCK))

    def _write_unwritten(self, most: int = 20) -> None:
        """Write what the disk would not take before, a little at a time."""
        self._keep_reserve()
        for item in list(self._in_memory.values())[:most]:
            if not self._write(item.name, item.unwritten or b""):
                return
            self._release(item)

    def _release(self, item: SpooledMessage) -> None:
        if self._in_memory.pop(item.seq, None):
            self._memory_bytes -= item.size
            item.unwritten = None

    def _trim(self, newest: SpooledMessage) -> None:
        while self._bytes > self._limit or self._memory_bytes > MEMORY_BYTES:
            among = self.items if self._bytes > self._limit else self._in_memory
            oldest = next((item for item in among.values() if not item.is_event), newest)
            if oldest is newest:
                return
            if self.dropped % 1000 == 0:
                log.warning("The spool is full: dropping its oldest windows")
            self.remove(oldest)
            self.dropped += 1
