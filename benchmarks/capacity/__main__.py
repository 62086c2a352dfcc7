"""Measure what this machine can carry. All of the runs take about an hour.

Leave the machine quiet. A run that was spoiled says why, and makes the command fail.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import Any

from benchmarks.capacity.meter import THROUGHPUT, Invalid
from benchmarks.capacity.scenarios import SCENARIOS, Times
from benchmarks.capacity.signals import WINDOW_SECONDS

_RATES = (THROUGHPUT, "windows received a second")


def main() -> None:
    parser = argparse.ArgumentParser(prog="make bench ARGS=...", description=__doc__)
    parser.add_argument("runs", nargs="*", help=f"some of: {', '.join(SCENARIOS)}")
    for name in ("wearers", "seconds", "seizures"):
        parser.add_argument(f"--{name}", type=int, help="in place of each run's own number")
    options = vars(parser.parse_args())
    if unknown := set(options["runs"]) - set(SCENARIOS):
        parser.error(f"there is no run called {', '.join(sorted(unknown))}")
    runs = {name: _arguments(name, options) for name in options["runs"] or SCENARIOS}
    is_relative = any(isinstance(own.get("wearers"), Times) for own in runs.values())
    if is_relative or ("baseline" in runs and len(runs) > 1):
        # The flags are then meant for the other runs.
        runs.pop("baseline", None)
        runs = {"baseline": SCENARIOS["baseline"].keywords} | runs
    baseline, spoiled = 0, []
    for name, arguments in runs.items():
        print(f"{name}: {(SCENARIOS[name].func.__doc__ or '').splitlines()[0]}", flush=True)
        try:
            figures = _run(name, arguments, baseline)
        except Invalid as error:
            print(f"  NOT VALID: {error}", flush=True)
            spoiled.append(name)
            continue
        baseline = figures[THROUGHPUT] if name == "baseline" else baseline
        for label, value in figures.items():
            print(f"  {label}: {value}", flush=True)
            if label in _RATES and baseline and name != "baseline":
                print(f"  times the baseline: {value / baseline:.1f}", flush=True)
    if spoiled:
        raise SystemExit(f"These runs were not valid: {', '.join(spoiled)}.")


def _arguments(name: str, options: dict[str, Any]) -> dict[str, Any]:
    own = SCENARIOS[name].keywords
    return own | {key: options[key] for key in own if options[key] is not None}


def _run(name: str, arguments: dict[str, Any], baseline: int) -> dict[str, Any]:
    if isinstance(times := arguments.get("wearers"), Times):
        if not baseline:
            raise Invalid("its load is set by the baseline, which was not valid")
        arguments = arguments | {"wearers": round(times * baseline * WINDOW_SECONDS)}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(SCENARIOS[name], **arguments).result()


if __name__ == "__main__":
    main()
