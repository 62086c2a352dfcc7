"""Reading and writing recordings, in the formats that people have them in."""

import zipfile
from os import PathLike
from pathlib import Path
from typing import Any

from biosignals.files.joining import join
from biosignals.files.npz import read_npz, write_npz
from biosignals.recording import Recording

__all__ = ["find", "join", "read", "read_all", "write"]


def read(path: str | PathLike[str], **options: Any) -> Recording:
    """The recording in a file."""
    with zipfile.ZipFile(path) as archive:
        return read_npz(archive)


def read_all(path: str | PathLike[str], **options: Any) -> list[Recording]:
    """Every recording in a file."""
    return [read(path, **options)]


def find(path: str | PathLike[str]) -> list[Path]:
    """The recordings at or under ``path``."""
    return sorted(Path(path).rglob("*.npz")) if Path(path).is_dir() else [Path(path)]


def write(recording: Recording, path: str | PathLike[str]) -> None:
    """Save a recording."""
    with Path(path).open("wb") as file:
        write_npz(recording, file)
