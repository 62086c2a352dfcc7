"""Measure what this machine can carry. All of the runs take about half an hour."""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

from benchmarks.capacity.scenarios import SCENARIOS


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=...", description=__doc__)
    parser.add_argument("runs", nargs="*", help=f"some of: {', '.join(SCENARIOS)}")
    for name in ("wearers", "seconds", "seizures"):
        parser.add_argument(f"--{name}", type=int, help="in place of each run's own number")
    options = vars(parser.parse_args())
    if unknown := set(options["runs"]) - set(SCENARIOS):
        parser.error(f"there is no run called {', '.join(sorted(unknown))}")
    for name in options["runs"] or SCENARIOS:
        run = SCENARIOS[name]
        print(f"{name}: {run.func.__doc__}", flush=True)
        changes = {key: options[key] for key in run.keywords if options[key] is not None}
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
            for label, value in fresh.submit(run, **changes).result().items():
                print(f"  {label}: {value}", flush=True)


if __name__ == "__main__":
    main()
