"""The whole run: a stack, one fault after another, then the audit. A modem has its own stack."""

import shutil
import time
from argparse import Namespace
from contextlib import ExitStack
from pathlib import Path
from random import Random
from tempfile import TemporaryDirectory

from benchmarks.faults import catalogue, report
from benchmarks.faults.audit import Audit, audit
from benchmarks.faults.catalogue import Fault
from benchmarks.faults.disk import Disk
from benchmarks.faults.stack import CannotContinue, ProxiedStack
from benchmarks.faults.trial import Result, attempt
from benchmarks.faults.wearers import WearerGroup
from biosignals.errors import BadInput

COUNT = 100


def run(options: Namespace, disk: Disk) -> bool:
    """Print each fault's outcome and the summary. True if nothing was violated."""
    started = time.monotonic()
    faults = _choose(options, disk)
    results: list[Result] = []
    print(f"{len(faults)} faults, seed {options.seed}\n{report.HEADING}", flush=True)
    found = Audit()
    if usual := [fault for fault in faults if not fault.needs_modem]:
        found += _run_on(ProxiedStack(disk), usual, results, options, started)
    if len(results) == len(usual) < len(faults):
        with TemporaryDirectory(prefix="ictal-faults-") as folder:
            stack = ProxiedStack(Disk(Path(folder)), with_modem=True)
            found += _run_on(stack, faults[len(usual) :], results, options, started)
    violations = [f"{r.fault.name}: {each}" for r in results for each in r.violations]
    violations += found.violations
    print(f"\n{report.summary(results, found, len(violations), time.monotonic() - started)}")
    print("", *(f"FAILED {each}" for each in violations), sep="\n")
    return not violations


def _run_on(
    stack: ProxiedStack,
    faults: list[Fault],
    results: list[Result],
    options: Namespace,
    started: float,
) -> Audit:
    """Start a stack, inject these faults into it, add to `results`, and audit it."""
    with ExitStack() as cleanup:
        if options.logs:
            kept = options.logs / "with-modem" if stack.modem else options.logs
            cleanup.callback(shutil.copytree, stack.home.logs, kept, dirs_exist_ok=True)
        cleanup.enter_context(stack)
        if options.no_watchdog:
            cleanup.enter_context(stack.without_watchdog())
        group = cleanup.enter_context(WearerGroup(stack, len(faults)))
        try:
            for number, fault in enumerate(faults, len(results) + 1):
                if time.monotonic() - started > 60 * options.minutes:
                    raise CannotContinue(f"the run was not over in {options.minutes:g} minutes")
                random = Random(f"{options.seed} {number}")
                results.append(attempt(fault, stack, group, random, options.limit))
                print(report.line(number, results[-1]), flush=True)
                if options.no_watchdog and results[-1].violations:
                    break
            group.pause()
            return audit(stack, group.wearers)
        except CannotContinue as error:
            return Audit(violations=[f"given up at {fault.name}, with no audit: {error}"])


def _choose(options: Namespace, disk: Disk) -> list[Fault]:
    kinds = catalogue.named(options.only or ["*"])
    kinds = [fault for fault in kinds if fault not in catalogue.named(options.skip)]
    if not disk.bounded and any(fault in catalogue.FULL_DISK for fault in kinds):
        print("The disk will NOT be filled: this user may not mount a small filesystem for that.")
        kinds = [fault for fault in kinds if fault not in catalogue.FULL_DISK]
    if options.no_watchdog:  # these faults would start the watchdog again
        revive = catalogue.named(["*-watchdog*", "*-everything", "outage-*"])
        kinds = [fault for fault in kinds if fault not in revive]
    if not kinds:
        raise BadInput("No fault is left to inject. --list names them.")
    count = options.count or (len(kinds) if options.only else COUNT)
    return catalogue.draw(kinds, count, options.seed)
