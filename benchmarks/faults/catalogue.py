"""Every kind of fault, and what Ictal promises while it lasts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from fnmatch import fnmatch
from functools import partial
from random import Random
from signal import SIGKILL, SIGSTOP
from typing import Any

from benchmarks.faults import injections
from benchmarks.faults.injections import Injection
from benchmarks.faults.outage import Outage


class Call(Enum):
    """When the first contact must be called."""

    PROMPTLY = "within the limit, with the fault in place"
    MEANWHILE = "with the fault in place"
    AFTERWARDS = "once the fault is over"


@dataclass(frozen=True)
class Fault:
    """One kind of fault, and what must happen while it lasts."""

    name: str
    inject: Injection
    call: Call
    #: `/health/` must come to answer with one of these statuses. None stands for no answer.
    health: tuple[int | None, ...] = ()
    #: If set, the plan calls this many seconds after it texts, and the fault comes in between.
    second_step: int = 0
    #: Whether it waits for a certain point in the work on the deciding window.
    has_trigger: bool = False
    #: The least and the most seconds that it lasts, if the call can only come afterwards.
    lasts: tuple[float, float] = (1, 3)
    #: If set, a second patient sleeps through the fault, and what their family sees is checked.
    outage: Outage | None = None
    #: Such faults get a stack of their own, since a modem would hide what Twilio's faults show.
    needs_modem: bool = False


_FAILS = (503,)
# What each process's absence means for the call, and for the health endpoint.
_PROCESSES = {
    "postgres": (Call.AFTERWARDS, _FAILS),
    "mosquitto": (Call.AFTERWARDS, _FAILS),
    "ingest": (Call.AFTERWARDS, _FAILS),
    "redis": (Call.PROMPTLY, ()),
    "detect": (Call.PROMPTLY, ()),
    "alert": (Call.PROMPTLY, ()),
    "jobs": (Call.PROMPTLY, ()),
    "loader": (Call.PROMPTLY, ()),
    "watchdog": (Call.PROMPTLY, _FAILS),
    "web": (Call.PROMPTLY, (None,)),
}
# Points in the work on the deciding window: the process, and words of the statement that it sends.
_POINTS = {
    "storing": ("ingest", "INSERT INTO devices_window"),
    "leasing": ("detect", "INSERT INTO detection_lane"),
    "saving": ("detect", 'INSERT INTO "detection_cue"'),
    "raising": ("alert", 'INSERT INTO "alerts_delivery"'),
    "claiming": ("alert", 'UPDATE "alerts_delivery" SET "attempted_at"'),
    "composing": ("alert", "UPDATE alerts_delivery SET body"),
}
_RECORDING = "UPDATE alerts_delivery delivery SET"
_SIGNALS = {"kill": SIGKILL, "freeze": SIGSTOP}


def _of_processes() -> list[Fault]:
    faults = []
    for name, (call, health) in _PROCESSES.items():
        faults += [
            Fault(f"kill-{name}", partial(injections.killed, name), call, health),
            Fault(f"freeze-{name}", partial(injections.stopped, name), call, health),
            Fault(f"restart-{name}", partial(injections.restarted, name), call),
        ]
    postmaster = partial(injections.stopped, "postgres", alone=True)
    return [
        *faults,
        Fault("freeze-postmaster", postmaster, Call.AFTERWARDS, _FAILS),
        Fault("freeze-broker", partial(injections.stopped, "broker", alone=True), Call.PROMPTLY),
        Fault("restart-broker", partial(injections.restarted, "broker"), Call.AFTERWARDS),
        Fault("wipe-mosquitto", injections.broker_wiped, Call.AFTERWARDS, _FAILS),
        Fault("kill-everything", injections.power_cut, Call.AFTERWARDS, (None,)),
        Fault("freeze-everything", injections.frozen_until_restarted, Call.AFTERWARDS, (None,)),
        Fault(
            "kill-watchdog-between-steps",
            partial(injections.killed, "watchdog"),
            Call.MEANWHILE,
            second_step=2,
        ),
        Fault("empty-redis", injections.redis_emptied, Call.PROMPTLY),
        Fault(
            "restart-redis-between-steps",
            partial(injections.restarted, "redis"),
            Call.PROMPTLY,
            (),
            2,
        ),
    ]


def _at_points_in_the_work() -> list[Fault]:
    faults = []
    for verb, number in _SIGNALS.items():
        for point, (name, words) in _POINTS.items():
            inject = partial(injections.signalled_at_statement, words, name, name, number)
            faults.append(Fault(f"{verb}-{name}-{point}", inject, _PROCESSES[name][0]))
        unheard = partial(injections.signalled_while_sending, number, silent=True)
        unanswered = partial(injections.signalled_while_sending, number, delay=60)
        faults.append(Fault(f"{verb}-alert-sending", unheard, Call.PROMPTLY))
        faults.append(Fault(f"{verb}-alert-awaiting", unanswered, Call.PROMPTLY))
    for point in ("storing", "saving", "composing"):
        inject = partial(
            injections.signalled_at_statement, _POINTS[point][1], None, "postgres", SIGKILL
        )
        faults.append(Fault(f"kill-postgres-{point}", inject, Call.AFTERWARDS, _FAILS))
    inject = partial(
        injections.signalled_at_statement, _POINTS["saving"][1], None, "redis", SIGKILL
    )
    faults.append(Fault("kill-redis-saving", inject, Call.PROMPTLY))
    recording = partial(injections.frozen_with_the_lock, _RECORDING)
    faults.append(Fault("freeze-alert-recording", recording, Call.PROMPTLY))
    return [replace(fault, has_trigger=True) for fault in faults]


def _of_connections() -> list[Fault]:
    # The longest delay is in seconds each way. One alert takes about a hundred trips to Postgres.
    links = {
        "devices": (Call.AFTERWARDS, (), 1.0),
        "broker": (Call.AFTERWARDS, _FAILS, 1.0),
        "postgres": (Call.AFTERWARDS, _FAILS, 0.02),
        "redis": (Call.PROMPTLY, (), 2.0),
    }
    faults = []
    for link, (call, health, longest) in links.items():
        slowly = call if call is Call.PROMPTLY else Call.MEANWHILE
        faults += [
            Fault(f"cut-{link}", partial(injections.cut, link), call, health),
            Fault(f"stall-{link}", partial(injections.stalled, link), call, health),
            Fault(f"delay-{link}", partial(injections.delayed, link, longest), slowly),
        ]
    # Long enough for the client to send the deciding window as backlog.
    long_cut = Fault("cut-devices-long", partial(injections.cut, "devices"), Call.AFTERWARDS)
    return [*faults, replace(long_cut, lasts=(32, 34))]


FULL_DISK = [
    Fault("fill-disk-and-restart", injections.restarted_on_a_full_disk, Call.AFTERWARDS, _FAILS),
    Fault("fill-disk", injections.disk_full, Call.AFTERWARDS, _FAILS),
    Fault(
        "fill-disk-and-log",
        partial(injections.disk_full, until_postgres_stops=True),
        Call.AFTERWARDS,
        _FAILS,
    ),
]
_TWILIO = [
    Fault("twilio-slow", partial(injections.twilio_failing, delay=10), Call.PROMPTLY),
    Fault("twilio-503", partial(injections.twilio_failing, status=503), Call.AFTERWARDS),
    Fault(
        "twilio-429-once",
        partial(injections.twilio_failing, kind="call", status=429, times=1),
        Call.MEANWHILE,
    ),
    Fault("twilio-silent", partial(injections.twilio_failing, silent=True), Call.AFTERWARDS),
    Fault(
        "twilio-silent-once",
        partial(injections.twilio_failing, kind="call", silent=True, times=1),
        Call.MEANWHILE,
    ),
]
_SINGLE = [*_of_processes(), *_at_points_in_the_work(), *_of_connections(), *FULL_DISK, *_TWILIO]


def _pairs() -> list[Fault]:
    # A `kill-` fault also freezes the supervisor, so no restart helps a call that comes meanwhile.
    pairs = {
        ("kill-detect", "kill-alert"): (Call.PROMPTLY, ()),
        ("freeze-loader", "restart-ingest"): (Call.AFTERWARDS, ()),
        ("kill-redis", "freeze-alert"): (Call.PROMPTLY, ()),
        ("kill-watchdog", "kill-redis"): (Call.MEANWHILE, _FAILS),
        ("kill-watchdog", "freeze-detect"): (Call.MEANWHILE, _FAILS),
        ("kill-watchdog", "twilio-429-once"): (Call.MEANWHILE, ()),
        ("kill-watchdog", "kill-alert"): (Call.AFTERWARDS, _FAILS),
        ("kill-alert", "twilio-503"): (Call.AFTERWARDS, ()),
        ("kill-ingest", "kill-mosquitto"): (Call.AFTERWARDS, _FAILS),
        ("kill-postgres", "cut-devices"): (Call.AFTERWARDS, _FAILS),
    }
    inject = {fault.name: fault.inject for fault in _SINGLE}
    return [
        Fault("+".join(names), partial(injections.together, [inject[n] for n in names]), *promise)
        for names, promise in pairs.items()
    ]


def _outage(name: str, inject: Injection, seconds: float, outage: Outage, **more: Any) -> Fault:
    usual: dict[str, Any] = {"call": Call.AFTERWARDS, "lasts": (seconds, seconds)}
    return Fault(f"outage-{name}", inject, outage=outage, **usual | more)


_TOLD = Outage(told_meanwhile="not being monitored")
_OUTAGES = [
    _outage("power", injections.power_cut, 100, Outage()),
    _outage("stop", injections.stopped_on_purpose, 1, Outage("being stopped", False)),
    _outage(
        "postgres", partial(injections.stalled, "postgres"), 180, Outage(restarts_nothing=True)
    ),
    _outage("ingest", partial(injections.kept_frozen, "ingest"), 100, _TOLD, health=_FAILS),
    _outage("watchdog", partial(injections.killed, "watchdog"), 95, _TOLD, call=Call.MEANWHILE),
    _outage(
        "twilio",
        partial(injections.stalled, "twilio"),
        90,
        Outage(told_afterwards=False, restarts_nothing=True),
        health=_FAILS,
    ),
]
_WITH_A_MODEM = [
    Fault("lose-internet", partial(injections.stalled, "twilio"), Call.PROMPTLY, needs_modem=True),
    Fault("hang-modem", injections.modem_hung, Call.MEANWHILE, needs_modem=True),
]
FAULTS = [*_SINGLE, *_pairs(), *_OUTAGES, *_WITH_A_MODEM]


def named(patterns: Sequence[str]) -> list[Fault]:
    return [fault for fault in FAULTS if any(fnmatch(fault.name, each) for each in patterns)]


def draw(kinds: Sequence[Fault], count: int, seed: int) -> list[Fault]:
    """Each kind once, and then more of those whose outcome hangs on timing, in a seeded order.

    Outages come last, because a sleeper's windows would set off the faults that wait for a window.
    Only the faults of the second stack, which has a modem, follow them.
    """
    random = Random(seed)
    racy = [fault for fault in kinds if fault.call is Call.PROMPTLY and not fault.health] or kinds
    drawn = random.sample(kinds, len(kinds))
    while len(drawn) < count:
        drawn += random.sample(racy, len(racy))
    mixed = random.sample(drawn[:count], count)
    return sorted(mixed, key=lambda fault: (fault.needs_modem, fault.outage is not None))
