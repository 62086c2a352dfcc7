"""CPU time and memory to read 2.4 and 24 hours of 25 Hz motion: python -m benchmarks.files"""

import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

from biosignals import Recording, Signal, read, write

HZ = 25
NAMES = ("seconds.csv", "dates.csv", "motion.edf", "motion.npz")


def make(path: Path, hours: float) -> None:
    count = round(hours * 3600 * HZ)
    values = (np.random.default_rng(0).normal(0, 0.05, (count, 3)) + np.eye(3)[2]).round(4)
    if path.suffix != ".csv":
        write(Recording({"acc": Signal("acc", HZ, values)}), path)
        return
    steps = np.arange(count)
    dates = np.datetime64("2024-03-14T20:00") + steps * np.timedelta64(1000 // HZ, "ms")
    times = dates.astype(str) if path.stem == "dates" else steps / HZ
    with path.open("w") as file:
        file.write("time,x,y,z\n")
        rows = zip(times.tolist(), values.tolist(), strict=True)
        file.writelines(f"{at},{x},{y},{z}\n" for at, (x, y, z) in rows)


def measure(path: Path) -> tuple[float, float]:
    """CPU seconds, and the process's peak memory in MB."""
    began = time.process_time()
    read(path)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.process_time() - began, peak / (2**20 if sys.platform == "darwin" else 2**10)


def main() -> None:
    # A process to each job, so that one's peak of memory is not the next one's.
    pool = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1)
    print(f"{'file':12} {'hours':>5} {'MB':>5} {'CPU s':>6} {'peak MB':>8}")
    with pool, tempfile.TemporaryDirectory() as folder:
        for path in (Path(folder, name) for name in NAMES):
            for hours in (2.4, 24):
                pool.submit(make, path, hours).result()
                seconds, peak = pool.submit(measure, path).result()
                size = path.stat().st_size / 2**20
                print(f"{path.name:12} {hours:5} {size:5.0f} {seconds:6.2f} {peak:8.0f}")


if __name__ == "__main__":
    main()
