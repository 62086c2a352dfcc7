"""The runs of ``make bench``. Each needs a process of its own, and returns its figures.

Django's models can be imported only once a stack is up, hence the imports inside the functions.
"""

import time
from collections.abc import Callable
from functools import partial
from itertools import pairwise
from statistics import mean
from typing import Any

from benchmarks import install, seizure_cost
from benchmarks.capacity import board, family, meter, signals
from benchmarks.capacity.load import Load, sending
from benchmarks.capacity.meter import THROUGHPUT
from benchmarks.servers import MeasuredStack, servers_only, whole_stack
from operations.launcher.processes import python_command
from operations.launcher.stack import ictal_command

Figures = dict[str, Any]
_USUAL_DESIGN = "benchmarks.capacity.usual_design"
_CEILING_RATE, _RAMP_SECONDS = 25_000, 120
#: A rate is steady if in its slowest third it is over this share of that in its fastest.
_STEADY = 0.75


def ceiling(wearers: int, seconds: int) -> Figures:
    """paho receiving and doing nothing, offered more than it can take."""
    with servers_only() as stack:
        from benchmarks.capacity.wearers import enrol

        stack.add("listen", python_command(_USUAL_DESIGN, "listen"))
        count = stack.folder / "count"

        def received() -> int:
            return int(count.read_text())

        # With far more than this, the broker's growing queue would be what is measured.
        load = Load(enrol(wearers), signals.wrist(), seconds + 6, rate=_CEILING_RATE)
        with sending(load, stack.mqtt_port):
            return {"windows received a second": _rate(stack, received, seconds)}


def baseline(wearers: int, seconds: int) -> Figures:
    """The usual design, one ORM row and one Celery task a window, offered more than it can take."""
    with servers_only() as stack:
        from benchmarks.capacity.usual_design import Reading, create_tables
        from benchmarks.capacity.wearers import enrol
        from core import sql

        create_tables()
        for role in ("worker", "ingest"):
            stack.add(role, python_command(_USUAL_DESIGN, role))
        with sending(Load(enrol(wearers), signals.wrist(), seconds + 5), stack.mqtt_port):
            rate = _rate(stack, Reading.objects.filter(analysed=True).count, seconds)
        if rate > 0.8 * wearers / signals.WINDOW_SECONDS:
            raise meter.Invalid("the baseline nearly kept up: give it more wearers")
        size = sql.run("SELECT pg_total_relation_size('benchmarks_reading')", {})[0][0]
        return {
            THROUGHPUT: rate,
            "bytes a window, with indexes": round(size / Reading.objects.count()),
        }


def overload(wearers: int, seconds: int, seizures: int) -> Figures:
    """More and more wearers join, up to twice the full load, which then goes on."""
    return wrist(wearers, seconds, seizures, ramp=_RAMP_SECONDS)


def dense(wearers: int, seconds: int, seizures: int) -> Figures:
    """Half the full load, with the pulse at 1 Hz and a seizure every 1.8 s."""
    return wrist(wearers, seconds, seizures, pulse_every=1)


def wrist(
    wearers: int, seconds: int, seizures: int, pulse_every: int = 5, ramp: int = 0
) -> Figures:
    """Motion and pulse through ``ictal up``, with the default detectors."""
    with whole_stack() as stack:
        from benchmarks.capacity.streaming import measure
        from benchmarks.capacity.wearers import enrol

        payloads = signals.wrist(pulse_every)
        return measure(stack, enrol(wearers), payloads, seconds, seizures, ramp=ramp)


def eeg(wearers: int, seconds: int, seizures: int) -> Figures:
    """Two EEG channels at 256 Hz, each wearer with a model of their own."""
    with whole_stack() as stack:
        from benchmarks.capacity.streaming import measure
        from benchmarks.capacity.wearers import enrol, give_everyone

        (payloads, model), logins = signals.headband(), enrol(wearers)
        give_everyone(model)
        return measure(stack, logins, payloads, seconds, seizures)


def busy(wearers: int, seconds: int, seizures: int) -> Figures:
    """While 100 devices each upload a day's backlog and a doctor exports a month."""
    with whole_stack() as stack:
        from benchmarks.capacity.exporting import exporting_a_month
        from benchmarks.capacity.streaming import measure
        from benchmarks.capacity.wearers import enrol

        logins, payloads = enrol(wearers), signals.wrist()
        with exporting_a_month(stack, payloads) as exported:
            return measure(stack, logins, payloads, seconds, seizures, uploaders=100) | exported


def shared(wearers: int, seconds: int, seizures: int) -> Figures:
    """Two ingest workers, three detect workers, two alert workers and two watchdogs."""
    with servers_only() as stack:
        from benchmarks.capacity.streaming import measure
        from benchmarks.capacity.wearers import enrol

        for shards in ("0-31", "32-63"):
            stack.add(f"ingest {shards}", ictal_command("ingest", "--shards", shards))
        for number, queue in enumerate(["detect"] * 3 + ["alert"] * 2, 1):
            stack.add(f"{queue} {number}", ictal_command("worker", queue))
        for number in (1, 2):
            stack.add(f"watchdog {number}", ictal_command("watchdog"), lambda: True)
        stack.add("web", ictal_command("web"))
        return measure(stack, enrol(wearers), signals.wrist(), seconds, seizures)


def idle(wearers: int, seconds: int) -> Figures:
    """One family's server, with its wearer asleep."""
    with whole_stack() as stack:
        from benchmarks.capacity.wearers import enrol

        with sending(Load(enrol(wearers), signals.wrist(), seconds + 20), stack.mqtt_port):
            time.sleep(20)
            used = meter.Meter(stack.processes)
            time.sleep(seconds)
            share = sum(used.cores().values())
        return {"percent of a core": round(100 * share, 1), "MB": meter.megabytes(stack.processes)}


def seizure() -> Figures:
    """What one seizure of 75 s adds to a quiet wearer's cost."""
    found = seizure_cost.measure()
    return {label: value for label, value in found.items() if label != "stages"}


def _rate(stack: MeasuredStack, count: Callable[[], int], seconds: int) -> int:
    """How fast a count grows. It must do so steadily, on a quiet machine."""
    time.sleep(5)
    used, marks = meter.Meter(stack.processes), [(count(), time.monotonic())]
    for _ in range(3):
        time.sleep(seconds / 3)
        marks.append((count(), time.monotonic()))
    used.check_quiet()
    rates = [round((b[0] - a[0]) / (b[1] - a[1])) for a, b in pairwise(marks)]
    if min(rates) <= _STEADY * max(rates):
        raise meter.Invalid(f"its rate was not steady, at {rates} in each third")
    return round(mean(rates))


class Times(float):
    """As many wearers as send this many times the windows that the baseline can take."""


#: The full load, as a multiple of the baseline. It is near the most that two cores can take.
FULL = 11
# A seizure starts every 5 s, except in `dense`.
SCENARIOS: dict[str, partial[Figures]] = {
    "baseline": partial(baseline, wearers=2500, seconds=45),
    "ceiling": partial(ceiling, wearers=100, seconds=9),
    "idle": partial(idle, wearers=1, seconds=60),
    "family": partial(family.family),
    "100": partial(wrist, wearers=100, seconds=60, seizures=9),
    "1000": partial(wrist, wearers=1000, seconds=60, seizures=9),
    "half": partial(wrist, wearers=Times(FULL / 2), seconds=180, seizures=33),
    "dense": partial(dense, wearers=Times(FULL / 2), seconds=180, seizures=90),
    "busy": partial(busy, wearers=Times(FULL / 2), seconds=180, seizures=33),
    "full": partial(wrist, wearers=Times(FULL), seconds=600, seizures=117),
    "overload": partial(overload, wearers=Times(2 * FULL), seconds=120, seizures=18),
    "eeg": partial(eeg, wearers=1000, seconds=60, seizures=9),
    "shared": partial(shared, wearers=5000, seconds=60, seizures=9),
    "seizure": partial(seizure),
    "board-log": partial(board.log, seconds=360),
    "board-disk": partial(board.disk),
    "install": partial(install.measure),
}
