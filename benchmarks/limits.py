"""Each stated limit, tried just under and far over: python -m benchmarks.limits [WORD...]

Every input is read by a process of its own, under a cap on memory and on CPU time. One that is
just under must be read, and one that is far over must be refused. The exit status says if all were.
"""

import gzip
import io
import json
import multiprocessing
import resource
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from biosignals import BadInput, read
from biosignals.files import limits
from devices import wire

MB = 2**20
#: Bytes of address space and seconds of CPU, for an input just under a limit and far over it.
UNDER, OVER = (8192 * MB, 120), (1024 * MB, 10)


def window(values: Any, name: str = "hr", hz: float = 100) -> dict[str, Any]:
    return {"signals": {name: {"hz": hz, "values": values}}}


def packed(*arguments: Any, **keys: Any) -> bytes:
    return bytes(msgpack.packb(window(*arguments, **keys)))


def message_of_size(size: float) -> bytes:
    """Empty lists, which take the most memory for each byte."""
    return b'{"event": "help", "extra": [' + b"[]," * (int(size) // 3 - 11) + b"[]]}"


def nested_message(depth: float) -> bytes:
    return b'{"event": "help", "extra": %b%b}' % (b"[" * int(depth - 1), b"]" * int(depth - 1))


def zipped(members: dict[str, bytes], method: int = zipfile.ZIP_DEFLATED) -> bytes:
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", method, compresslevel=1) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return content.getvalue()


def npz(count: float, kind: str = "f8", hz: float = 1000, deflate: bool = False) -> bytes:
    content, meta = io.BytesIO(), json.dumps({"signals": {"emg": {"hz": hz}}})
    save = np.savez_compressed if deflate else np.savez
    save(content, meta=np.array(meta), emg=np.zeros(int(count), kind))
    return content.getvalue()


def pulse_table(*times: float) -> bytes:
    return b"time (s),hr\n" + b"".join(b"%.3f,70\n" % at for at in times)


def wide_table(columns: float) -> bytes:
    header = ",".join(["time", *(f"c{number}" for number in range(int(columns) - 1))])
    rows = (f"{second}" + ",1" * (int(columns) - 1) for second in range(100))
    return "\n".join([header, *rows]).encode()


def long_line(length: float) -> bytes:
    return b"time,hr,note\n0,70,a\n1,71,b\n2,72," + b"c" * (int(length) - 6) + b"\n"


def packed_table(size: float) -> bytes:
    """Text that packs about 500 to 1, in gzip members of 1 MB."""
    return gzip.compress(b"at 25 Hz\nhr\n") + gzip.compress(b"70\n" * (MB // 3)) * int(size / MB)


def events(size: float) -> bytes:
    points = [
        {"dataTime": f"2024-03-14T10:{at // 60:02}:{at % 60:02}Z", "rawData": [1000.5 + at] * 125}
        for at in range(0, 180, 5)
    ]
    event = json.dumps({"datapoints": points}).encode()
    return b"[" + b",".join([event] * (int(size - 2) // (len(event) + 1))) + b"]"


def nested_archive(depth: float) -> bytes:
    inner = {"a.zip": nested_archive(depth - 1)} if depth > 1 else {"a.csv": pulse_table(0, 1)}
    return zipped(inner, zipfile.ZIP_STORED)


def many_files(count: float) -> bytes:
    others = {f"{number}.txt": b"" for number in range(int(count) - 1)}
    return zipped(others | {"a.csv": pulse_table(0, 1)}, zipfile.ZIP_STORED)


@dataclass(frozen=True)
class Limit:
    """``make`` builds an input of a given measure: bytes, or the size of a file of zeros."""

    name: str
    make: Callable[[float], bytes | int]
    under: float
    over: float


WIRE = [
    Limit("message size", message_of_size, wire.MAX_BYTES, 100 * MB),
    Limit("nesting", nested_message, wire.MAX_DEPTH, 500_000),
    Limit("values", lambda n: packed([70] * int(n)), wire.MAX_VALUES, 10**6),
    Limit("channels", lambda n: packed([[0] * int(n)], "eeg"), wire.MAX_CHANNELS, 10**6),
    Limit("window length", lambda s: packed([70] * int(s), hz=1), wire.MAX_SECONDS, 200_000),
    Limit("highest rate", lambda hz: packed([70], hz=hz), wire.MAX_HZ, 1e300),
    Limit("lowest rate", lambda hz: packed([70], hz=hz), wire.MIN_HZ, 1e-300),
    Limit("magnitude", lambda value: packed([value]), wire.MAX_MAGNITUDE, 1e300),
]
FILES = [
    Limit(
        "size",  # an archive's own size and its contents' count together
        lambda size: npz(size / 16) if size < limits.MAX_BYTES else int(size),
        limits.MAX_BYTES - MB,
        100 * limits.MAX_BYTES,
    ),
    Limit("JSON size", events, limits.MAX_JSON_BYTES, limits.MAX_BYTES - MB),
    Limit("packed text", packed_table, 63 * MB, 10_000 * MB),
    Limit("packed arrays", lambda size: npz(size / 8, deflate=True), 255 * MB, 2000 * MB),
    Limit("archive depth", nested_archive, limits.MAX_NESTING, 500),
    Limit("files in an archive", many_files, limits.MAX_MEMBERS, 200_000),
    Limit("samples", lambda n: npz(n, "i1"), limits.MAX_SAMPLES, 5 * 10**8),
    Limit("gaps", lambda n: pulse_table(*np.arange(99) / 1000, n / 1000), 33_500_000, 2 * 10**9),
    Limit("columns", wide_table, limits.MAX_CHANNELS, 100_000),
    Limit("lines", lambda n: b"at 25 Hz\nhr\n" + b"70\n" * int(n - 2), limits.MAX_LINES, 2 * 10**8),
    Limit("line length", long_line, limits.MAX_LINE, 500 * MB),
    Limit("highest rate", lambda hz: npz(10, hz=hz), limits.MAX_HZ, 1e300),
    Limit("lowest rate", lambda hz: npz(10, hz=hz), limits.MIN_HZ, 1e-300),
    Limit("length", lambda s: npz(s, hz=1), limits.MAX_SECONDS, 10 * limits.MAX_SECONDS),
]
LIMITS = {"wire": WIRE, "file": FILES}


def make(path: Path, kind: str, index: int, measure: float) -> None:
    content = LIMITS[kind][index].make(measure)
    with path.open("wb") as file:
        file.truncate(content) if isinstance(content, int) else file.write(content)


def attempt(path: Path, kind: str, caps: tuple[int, int]) -> tuple[str, float, float]:
    """What became of the input, the CPU seconds that it took, and the process's peak in MB."""
    resource.setrlimit(resource.RLIMIT_AS, (caps[0], caps[0]))
    resource.setrlimit(resource.RLIMIT_CPU, (caps[1], caps[1]))
    began = time.process_time()
    try:
        if kind == "file":
            read(path)
        elif refusal := wire.parse(path.read_bytes(), {}).refusal:
            raise BadInput(refusal)
        outcome = "read"
    except BadInput as error:
        outcome = f"refused: {str(error).removeprefix(f'{path}: ')[-90:]}"
    except MemoryError:
        outcome = "out of memory"
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return outcome, time.process_time() - began, peak / (MB if sys.platform == "darwin" else 2**10)


def apart(job: Callable[..., Any], *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def holds(path: Path, kind: str, index: int, under: bool) -> bool:
    limit = LIMITS[kind][index]
    measure, caps = (limit.under, UNDER) if under else (limit.over, OVER)
    apart(make, path, kind, index, measure)
    try:
        outcome, seconds, peak = apart(attempt, path, kind, caps)
    except BrokenProcessPool:
        outcome, seconds, peak = "killed at a cap", np.nan, np.nan
    right = outcome.startswith("read" if under else "refused")
    row = f"{kind} {limit.name:20} {measure:9.3g} {seconds:6.2f} {peak:8.0f}  {outcome}"
    print(row if right else f"{row}  <- WRONG", flush=True)
    return right


def main(words: list[str]) -> int:
    print(f"{'limit':25} {'tried':>9} {'CPU s':>6} {'peak MB':>8}")
    with tempfile.TemporaryDirectory() as folder:
        results = [
            holds(Path(folder, "input"), kind, index, under)
            for kind, own in LIMITS.items()
            for index, limit in enumerate(own)
            if not words or any(word in f"{kind} {limit.name}" for word in words)
            for under in (True, False)
        ]
    print(f"{sum(results)} of {len(results)} as stated")
    return 0 if results and all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
