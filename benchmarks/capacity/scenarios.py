"""The runs of ``make bench``. Each needs a process of its own, and returns its figures.

Django's models can be imported only once a stack is up, hence the imports inside the functions.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from benchmarks.capacity import meter, signals
from benchmarks.capacity.load import Load, sending
from benchmarks.servers import servers_only, whole_stack
from operations.launcher.processes import python_command
from operations.launcher.stack import ictal_command

Figures = dict[str, Any]
_USUAL_DESIGN = "benchmarks.capacity.usual_design"


def ceiling(wearers: int, seconds: int) -> Figures:
    """paho receiving and doing nothing, offered more than it can take."""
    with servers_only() as stack:
        from benchmarks.capacity.wearers import enrol

        stack.add("listen", python_command(_USUAL_DESIGN, "listen"))
        count = stack.folder / "count"
        load = Load(enrol(wearers), signals.wrist(), seconds + 6, rate=50_000)
        with sending(load, stack.mqtt_port):
            return {"windows received a second": _rate(lambda: int(count.read_text()), seconds)}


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
            rate = _rate(Reading.objects.filter(analysed=True).count, seconds)
        size = sql.run("SELECT pg_total_relation_size('benchmarks_reading')", {})[0][0]
        return {
            "windows stored and analysed a second": rate,
            "bytes a window, with indexes": round(size / Reading.objects.count()),
        }


def wrist(wearers: int, seconds: int, seizures: int) -> Figures:
    """Motion and pulse through ``ictal up``, with the default detectors."""
    with whole_stack() as stack:
        from benchmarks.capacity.streaming import measure
        from benchmarks.capacity.wearers import enrol

        return measure(stack, enrol(wearers), signals.wrist(), seconds, seizures)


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


def _rate(count: Callable[[], int], seconds: int) -> int:
    time.sleep(5)
    before, began = count(), time.monotonic()
    time.sleep(seconds)
    return round((count() - before) / (time.monotonic() - began))


# In each, a seizure starts every 5 s.
SCENARIOS: dict[str, partial[Figures]] = {
    "ceiling": partial(ceiling, wearers=100, seconds=5),
    "baseline": partial(baseline, wearers=2500, seconds=30),
    "idle": partial(idle, wearers=1, seconds=60),
    "100": partial(wrist, wearers=100, seconds=60, seizures=9),
    "1000": partial(wrist, wearers=1000, seconds=60, seizures=9),
    "half": partial(wrist, wearers=5000, seconds=180, seizures=33),
    "busy": partial(busy, wearers=5000, seconds=180, seizures=33),
    "full": partial(wrist, wearers=8000, seconds=600, seizures=117),
    "eeg": partial(eeg, wearers=1000, seconds=60, seizures=9),
    "shared": partial(shared, wearers=5000, seconds=60, seizures=9),
}
