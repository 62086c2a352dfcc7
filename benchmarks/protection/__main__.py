"""Test the promise: a convulsion rings a phone, or the patient was reported unprotected before it.

    python -m benchmarks.protection --cases 3000 --seed 1
    python -m benchmarks.protection --seed 1 --case 17 240    # the stories of two cases

The exit status is 1 if any case fails. See docs/measurements/protection.md.
"""

import argparse
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Sequence
from statistics import median
from typing import TYPE_CHECKING

from benchmarks.protection import installation
from benchmarks.protection.cases import Case

if TYPE_CHECKING:
    from benchmarks.protection.trial import Result

#: With more than 400 wearers the server would inspect each less often.
_SIDE_BY_SIDE = 380
_EXAMPLES = 6


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=3000, help="how many to run")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--case", type=int, nargs="+", help="run only these, and tell their stories"
    )
    parser.add_argument("--only", default="", help="of the cases, those with such a misbehaviour")
    parser.add_argument("--stories", action="store_true", help="tell the story of each failure")
    options = parser.parse_args()
    cases = [Case.of(options.seed, number) for number in options.case or range(options.cases)]
    cases = [case for case in cases if any(options.only in str(kind) for kind in case.kinds)]
    if not cases:
        parser.error("no case has such a misbehaviour")
    began = time.monotonic()
    results = _run_in_rounds(cases)
    for result in results:
        if options.case or (options.stories and result.failure):
            print(result, end="\n\n")
    _summarise(results)
    print(f"Took {time.monotonic() - began:.0f} s.")
    sys.exit(any(result.failure for result in results))


def _run_in_rounds(cases: Sequence[Case]) -> list["Result"]:
    alike, rounds = defaultdict(list), []
    # Detection is quickest for many wearers of one sample rate.
    for case in sorted(cases, key=lambda case: case.wearable.hz):
        alike[case.began, case.step].append(case)
    for (_, step), own in sorted(alike.items(), reverse=True):
        rounds += [(own[at : at + _SIDE_BY_SIDE], step) for at in range(0, len(own), _SIDE_BY_SIDE)]
    results = []
    with installation.throwaway():
        from django.core.management import call_command

        from benchmarks.protection import trial

        for number, (own, step) in enumerate(rounds):
            call_command("flush", interactive=False, reset_sequences=False)
            results += trial.run(own, step, number)
            failed = sum(bool(result.failure) for result in results)
            print(f"{len(results)} of {len(cases)} run, {failed} failed", file=sys.stderr)
    return sorted(results, key=lambda result: result.case.number)


def _summarise(results: Sequence["Result"]) -> None:
    failed = [result for result in results if result.failure]
    if failed:
        _list_by_kind(results)
    delays = [result.rang_at for result in results if result.rang_at is not None]
    print(f"{len(results)} cases, of which {sum(r.case.harmless for r in results)} are harmless.")
    if delays:
        middle, latest = median(delays), max(delays)
        print(f"{len(delays)} rang: after a median of {middle:.0f} s, and {latest:.0f} s at most.")
    print(f"{sum(r.warned for r in results)} were reported as unprotected beforehand.")
    print(f"{sum(r.rang_early for r in results)} rang before the convulsion.")
    print(f"{len(failed)} failed.")
    for failure, count in Counter(result.failure for result in failed).most_common():
        print(f"  {count} {failure}")


def _list_by_kind(results: Sequence["Result"]) -> None:
    """For each misbehaviour, how many of its cases failed, and the simplest of those."""
    by_kind = defaultdict(list)
    for result in sorted(results, key=lambda result: len(result.case.kinds)):
        for kind in result.case.kinds:
            by_kind[str(kind)].append(result)
    rows = []
    for name, own in by_kind.items():
        if failed := [result for result in own if result.failure]:
            alone = [result for result in own if len(result.case.kinds) == 1]
            shares = [f"{sum(bool(r.failure) for r in rs)}/{len(rs)}" for rs in (own, alone)]
            numbers = " ".join(str(result.case.number) for result in failed[:_EXAMPLES])
            rows.append(
                (len(failed) / len(own), f"{name:40}{shares[0]:>9}{shares[1]:>8}  {numbers}")
            )
    print(f"{'misbehaviour':40}{'failed':>9}{'alone':>8}  simplest failing cases")
    print(*(row for _, row in sorted(rows, reverse=True)), sep="\n", end="\n\n")


if __name__ == "__main__":
    main()
