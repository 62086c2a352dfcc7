"""Inject faults into an Ictal of the suite's own, and check that no alert is lost."""

import argparse
import logging
import signal
import sys
from pathlib import Path

from benchmarks.faults.disk import small_disk
from tests.environment import remove_own_settings


def main() -> int:
    options = _arguments()
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    signal.signal(signal.SIGHUP, signal.default_int_handler)
    logging.disable(logging.WARNING)  # the clients and the stand-in would tell of every fault
    remove_own_settings()
    with small_disk() as disk:
        # Only now, since NumPy starts threads, and a process with threads can enter no namespace.
        from benchmarks.faults import catalogue, suite
        from benchmarks.faults.stack import CannotContinue
        from biosignals.errors import BadInput

        if options.list:
            for fault in catalogue.named(options.only or ["*"]):
                print(f"{fault.name:30} the call goes out {fault.call.value}")
            return 0
        try:
            return 0 if suite.run(options, disk) else 1
        except (BadInput, CannotContinue) as error:
            print(f"error: {error}", file=sys.stderr)
            return 2
        except KeyboardInterrupt:
            return 130


def _arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.faults", description=__doc__)
    add = parser.add_argument
    add("--seed", type=int, default=1, help="decides the order and timing of the faults")
    add("--count", type=int, help="how many faults: 100, or one of each kind that --only names")
    add("--only", nargs="+", metavar="KIND", help="such as freeze-redis or 'kill-*'")
    add("--skip", nargs="+", default=[], metavar="KIND", help="such as 'outage-*'")
    add("--list", action="store_true", help="name the kinds of fault")
    add("--no-watchdog", action="store_true", help="switch it off, and stop at the first violation")
    add("--limit", type=float, default=5, metavar="SECONDS", help="for a call that is promised")
    add("--minutes", type=float, default=30, help="give up after this long")
    add("--logs", type=Path, metavar="FOLDER", help="keep the stack's logs here")
    options = parser.parse_args()
    if options.count is not None and not 1 <= options.count <= 2000:
        parser.error("--count must be from 1 to 2000")
    return options


if __name__ == "__main__":
    sys.exit(main())
