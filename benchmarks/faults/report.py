"""What the suite prints."""

from collections.abc import Sequence

from benchmarks.faults.audit import Audit
from benchmarks.faults.catalogue import Call
from benchmarks.faults.trial import Result

HEADING = f"{'':4} {'fault':30} {'call':>7} {'after':>7} {'health':>7}"


def line(number: int, result: Result) -> str:
    times = (result.delay, result.catch_up, result.noticed)
    cells = " ".join(" " * 7 if each is None else f"{each:5.1f} s" for each in times)
    return f"{number:4} {result.fault.name:30} {cells}  {'; '.join(result.violations)}".rstrip()


def summary(results: Sequence[Result], audit: Audit, violations: int, seconds: float) -> str:
    """A Markdown table, as docs/measurements/reliability.md holds it."""
    prompt = [result for result in results if result.fault.call is Call.PROMPTLY]
    kinds = len({result.fault.name for result in results})
    rows = {
        "Faults injected": f"{len(results)}, of {kinds} kinds, in {seconds / 60:.1f} minutes",
        "Violations": violations,
        "Seizures, episodes, answered by a contact": (
            f"{audit.seizures}, {audit.episodes}, {audit.answered}"
        ),
        "Windows sent, stored": f"{audit.sent:,}, {audit.stored:,}",
        "Worst delay of a call that is promised on time": _worst(prompt, "delay"),
        "Worst delay of any call, the fault's own length included": _worst(results, "delay"),
        "Worst delay from the end of a fault to its call": _worst(results, "catch_up"),
        "Longest until the health endpoint failed": _worst(results, "noticed"),
        "Longest until a sleeper showed as unprotected": _worst(results, "unprotected"),
        "Duplicate calls": f"{audit.duplicates['calls']} of {audit.messages['calls']}",
        "Duplicate texts": f"{audit.duplicates['texts']} of {audit.messages['texts']}",
        "Calls and texts by the modem": audit.messages["by modem"],
    }
    return "\n".join(["| | result |", "|---|---|", *(f"| {k} | {v} |" for k, v in rows.items())])


def _worst(results: Sequence[Result], figure: str) -> str:
    known = [(getattr(r, figure), r.fault.name) for r in results if getattr(r, figure) is not None]
    return "{:.1f} s (`{}`)".format(*max(known)) if known else "not measured"
