"""A small filesystem of the suite's own, which can really be filled.

It is a tmpfs in a mount namespace of this process's, so no other program sees it, and the kernel
takes it away however the suite ends.
"""

import ctypes
import errno
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

MEGABYTES = 400
_CLONE_NEWNS, _CLONE_NEWUSER = 0x20000, 0x10000000
_MS_REC, _MS_PRIVATE, _MNT_DETACH = 0x4000, 0x40000, 2


@dataclass(frozen=True)
class Disk:
    """Where the stack lives. Only a ``bounded`` one may be filled."""

    folder: Path
    bounded: bool = False

    @contextmanager
    def full(self) -> Iterator["FillerFile"]:
        if not self.bounded:
            raise RuntimeError(f"{self.folder} is on the machine's own disk, which is never filled")
        with tempfile.TemporaryFile(dir=self.folder, buffering=0) as file:
            filler = FillerFile(file.fileno())
            filler.top_up()
            yield filler


@dataclass(frozen=True)
class FillerFile:
    """A file that takes up whatever room there is."""

    descriptor: int

    def top_up(self) -> None:
        block = bytes(2**20)
        try:
            for _ in range(MEGABYTES + 1):
                os.write(self.descriptor, block)
        except OSError as error:
            if error.errno != errno.ENOSPC:
                raise


@contextmanager
def small_disk() -> Iterator[Disk]:
    """An ordinary folder if this user may not mount. Enter it before any thread starts."""
    with tempfile.TemporaryDirectory(prefix="ictal-faults-") as name:
        if not _may_mount(name):
            yield Disk(Path(name))
            return
        _mount(name)
        try:
            yield Disk(Path(name), bounded=True)
        finally:
            _call("umount2", os.fsencode(name), _MNT_DETACH)


def _may_mount(folder: str) -> bool:
    """Found out in a child, since a namespace that was entered cannot be left."""
    if sys.platform != "linux":
        return False
    if not (child := os.fork()):
        with suppress(OSError):
            _mount(folder)
            os._exit(0)
        os._exit(1)
    return os.waitpid(child, 0)[1] == 0


def _mount(folder: str) -> None:
    user, group = os.geteuid(), os.getegid()
    _call("unshare", _CLONE_NEWNS | (_CLONE_NEWUSER if user else 0))
    if user:  # stay the same user, with the right to mount only in this namespace
        Path("/proc/self/setgroups").write_text("deny")
        Path("/proc/self/uid_map").write_text(f"{user} {user} 1")
        Path("/proc/self/gid_map").write_text(f"{group} {group} 1")
    _call("mount", None, b"/", None, ctypes.c_ulong(_MS_REC | _MS_PRIVATE), None)
    options = f"size={MEGABYTES}m,mode=0755".encode()
    _call("mount", b"tmpfs", os.fsencode(folder), b"tmpfs", ctypes.c_ulong(0), options)


def _call(function: str, *arguments: object) -> None:
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), f"{function}: {os.strerror(ctypes.get_errno())}")
