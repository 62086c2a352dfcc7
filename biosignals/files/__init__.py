"""Reading and writing recordings, in the formats that people have them in."""

import csv
import io
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from biosignals.errors import BadInput
from biosignals.files import formats, limits
from biosignals.files.joining import join
from biosignals.files.npz import write_npz
from biosignals.files.options import Options
from biosignals.recording import Recording, Signal
from biosignals.units import mark_missing

__all__ = ["find", "join", "read", "read_all", "write"]

#: Between the recordings of one file: long enough that their events never merge.
_PAUSE_SECONDS = 120
#: No sensor reads this high, and the square of anything higher may overflow.
_LARGEST = 1e30


def read(path: str | PathLike[str], **options: Any) -> Recording:
    """Read a recording, in any format that Ictal knows.

    Parameters
    ----------
    path : str or path-like
        A file (``.npz``, EDF, BDF, CSV, ``.xlsx``, or Open Seizure Database JSON), an archive of
        such files, or the folder that a watch or a phone app exported.
    **options
        Each settles something that a file may leave unclear:

        hz : float
            Samples a second, for a table with no times.
        units : mapping of str to str
            Units by signal, in place of the file's, such as ``{"acc": "mg"}``.
        channels : mapping of str to str
            What a column holds, by its label: a signal, "acc_x", "acc_y", "acc_z", "time" or
            "ignore".
        time_unit : {"s", "ms", "us", "ns", "min", "h", "d"}
            The unit of a column of numeric times.
        date_order : {"dmy", "mdy"}
            Whether the day or the month comes first in a date.
        decimal : {".", ","}
            The decimal mark.
        part : str
            Which of several recordings to take, by its name or its number from 1.

    Returns
    -------
    Recording
        Its signals are evenly sampled and in their default units. Several recordings are laid
        one after another, 120 s apart. ``warnings`` says what was assumed.

    Raises
    ------
    BadInput
        If the file is missing, damaged, too large or ambiguous. The message names the file.
    """
    recordings = read_all(path, **options)
    if len(recordings) == 1:
        return recordings[0]
    with _errors_naming(path, "; choose one recording with --part"):
        whole = join(recordings, _PAUSE_SECONDS)
    whole.warnings.append(
        f"its {len(recordings)} recordings are laid {_PAUSE_SECONDS} s apart: "
        "choose one with --part, by its name or number"
    )
    return whole


def read_all(path: str | PathLike[str], **options: Any) -> list[Recording]:
    """Each recording at ``path``: a list of events or an archive may hold several."""
    chosen = Options(**options)
    with _errors_naming(path), np.errstate(all="ignore"):
        parts = formats.Reader(chosen).path(Path(path))
        if not parts:
            raise BadInput("it holds no recording in any format that Ictal reads")
        if chosen.part is None:
            return [_checked(recording) for recording in parts.values()]
        named = {str(number): part for number, part in enumerate(parts.values(), 1)} | parts
        if chosen.part not in named:
            raise BadInput(f"it has no part {chosen.part!r}: it has {', '.join([*parts][:20])}")
        return [_checked(named[chosen.part])]


def find(path: str | PathLike[str]) -> list[Path]:
    """The recordings at or under ``path``, in order of name. An export's folder counts as one."""
    with _errors_naming(path):
        return formats.find(Path(path))


def write(recording: Recording, path: str | PathLike[str]) -> None:
    """Save a recording.

    Parameters
    ----------
    recording : Recording
        The signals and their labels.
    path : str or path-like
        The file to write. Its ending chooses the format: ``.npz`` is exact, and ``.edf`` is EDF+
        with 16 bits a sample.

    Raises
    ------
    BadInput
        If the ending is another, the recording does not fit EDF, EDF needs a package that is
        missing, or the file cannot be written.
    """
    suffix, content = Path(path).suffix.lower(), io.BytesIO()
    with _errors_naming(path):
        if suffix == ".npz":
            write_npz(recording, content)
        elif suffix == ".edf":
            try:  # Only this needs edfio, which `ictal-client` is installed without.
                from biosignals.files.edf_writer import write_edf
            except ModuleNotFoundError:
                raise BadInput("writing EDF needs: pip install edfio") from None
            write_edf(recording, content)
        else:
            raise BadInput("Ictal writes .npz and .edf files")
        Path(path).write_bytes(content.getbuffer())


@contextmanager
def _errors_naming(path: str | PathLike[str], advice: str = "") -> Iterator[None]:
    """Report what goes wrong with a file as ``BadInput`` that names it."""
    try:
        yield
    except BadInput as error:
        raise BadInput(f"{path}: {error}{advice}") from None
    except OSError as error:
        raise BadInput(f"{path}: {error.strerror or error}") from None
    except (*formats.ARCHIVE_ERRORS, csv.Error) as error:
        raise BadInput(f"{path}: it is damaged or cut short ({error})") from None


def _checked(recording: Recording) -> Recording:
    """Check a recording against the limits, and warn of signals that are empty or flat."""
    recording.signals = {name: _cleaned(signal) for name, signal in recording.signals.items()}
    recording.unrecognised = [_cleaned(signal) for signal in recording.unrecognised]
    for onset, end in recording.seizures:
        if end < onset:
            raise BadInput(f"a seizure ends at {end:g} s, before it begins at {onset:g} s")
    for name, signal in recording.signals.items():
        if not np.isfinite(signal.values).any():
            recording.warnings.append(f"{name} has no readings")
        elif len(signal.values) > 10 and not np.any(
            np.fmax.reduce(signal.values) > np.fmin.reduce(signal.values)
        ):
            recording.warnings.append(f"{name} is flat throughout: its sensor may be dead or off")
    return recording


def _cleaned(signal: Signal) -> Signal:
    limits.check_rate(signal.name, signal.hz)
    limits.check_span(signal.name, max(abs(signal.start), signal.end))
    if signal.end < 0:
        raise BadInput(f"{signal.name} ends {-signal.end:g} s before the recording begins")
    values = mark_missing(signal.name, signal.values)
    values[(values > _LARGEST) | (values < -_LARGEST)] = np.nan
    return replace(signal, values=values)
