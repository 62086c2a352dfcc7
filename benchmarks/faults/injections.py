"""The ways to do harm. Each lasts as long as its ``with`` block, and is undone after it.

One that strikes at a certain point of the work yields a function that says whether it has.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from random import Random
from typing import Any

import psycopg

from benchmarks.faults.stack import Rig, frozen, kill, ports_of, send, until
from benchmarks.faults.wearers import Wearer
from tests.servers import is_alive

Struck = Callable[[], bool]


@dataclass(frozen=True)
class Target:
    """The stack, the patient who is about to seize, and this fault's own random numbers."""

    rig: Rig
    wearer: Wearer
    random: Random


@contextmanager
def killed(name: str, on: Target) -> Iterator[None]:
    """Dead with all its children, and kept dead by freezing whoever would restart it."""
    with frozen(on.rig.supervisor_of(name)):
        kill(on.rig.family(name))
        yield


@contextmanager
def stopped(name: str, on: Target, alone: bool = False) -> Iterator[None]:
    """Frozen, with all its children unless ``alone``."""
    with frozen(on.rig.family(name)[:1]), frozen([] if alone else on.rig.family(name)[1:]):
        yield


@contextmanager
def restarted(name: str, on: Target) -> Iterator[None]:
    """Asked to stop or made to crash, and started again at once by its supervisor."""
    process = on.rig.family(name)[0]
    orderly = signal.SIGINT if name == "postgres" else signal.SIGTERM
    send([process], on.random.choice([orderly, signal.SIGKILL]))
    yield
    until(lambda: not is_alive(process))


@contextmanager
def struck_at(
    words: str, sender: str | None, name: str, number: signal.Signals, on: Target
) -> Iterator[Struck]:
    """Killed or frozen, and kept so, just as ``sender`` gives Postgres a statement."""
    victims = on.rig.family(name)
    with frozen(on.rig.supervisor_of(name)):
        try:
            with on.rig.trap(words, sender, lambda: send(victims, number)) as sprung:
                yield sprung.is_set
        finally:
            send(victims, signal.SIGCONT)


@contextmanager
def struck_sending(number: signal.Signals, on: Target, **trouble: Any) -> Iterator[Struck]:
    """The alert worker, while Twilio has yet to answer its request for the call."""
    rig, worker = on.rig, on.rig.family("alert")
    port, struck, over = int(rig.twilio.url.rpartition(":")[2]), [], threading.Event()

    def requested() -> bool:
        return any((r["kind"], r["to"]) == ("call", on.wearer.phone) for r in rig.twilio.requests)

    def strike() -> None:
        until(lambda: requested() or over.is_set(), every=0.005)
        if not over.is_set() and port in ports_of(worker[0]):
            send(worker, number)
            struck.append(True)

    with frozen(rig.supervisor_of("alert")), troubled(on, kind="call", times=1, **trouble):
        (striker := threading.Thread(target=strike, daemon=True)).start()
        try:
            yield lambda: bool(struck)
        finally:
            over.set()
            striker.join()
            send(worker, signal.SIGCONT)


@contextmanager
def frozen_with_the_lock(words: str, on: Target) -> Iterator[Struck]:
    """The alert worker, with the call unanswered and its threads queueing to record the texts."""
    worker = on.rig.family("alert")

    def freeze() -> None:
        time.sleep(0.3)  # for the other threads to come to the same lock
        send(worker, signal.SIGSTOP)

    with troubled(on, kind="call", times=1, silent=True):
        try:
            with on.rig.trap(words, "alert", freeze) as sprung:
                yield sprung.is_set
        finally:
            send(worker, signal.SIGCONT)


@contextmanager
def power_cut(on: Target) -> Iterator[None]:
    """Every process dies at once, and `ictal up` is run again."""
    with frozen(on.rig.family("up")[:1]):
        kill(on.rig.family("up"))
    on.rig.stack.process.finish()
    yield
    on.rig.start()


@contextmanager
def broker_wiped(on: Target) -> Iterator[None]:
    """It comes back with no sessions, subscriptions or queued messages."""
    with killed("mosquitto", on):
        (on.rig.stack.home.path / "mosquitto" / "mosquitto.db").unlink(missing_ok=True)
        yield


@contextmanager
def redis_emptied(on: Target) -> Iterator[None]:
    """Again and again, with one worker held back for the first second so that its task is lost."""
    over, worker = threading.Event(), on.rig.family(on.random.choice(["detect", "alert"]))

    def keep_emptying() -> None:
        thaw_at = time.monotonic() + 1
        while not over.wait(0.02):
            client.flushall()
            if time.monotonic() > thaw_at:
                send(worker, signal.SIGCONT)

    with on.rig.redis() as client, frozen(worker):
        # Its last request would otherwise still take the task out of harm's way.
        for each in client.client_list():
            client.client_unblock(each["id"])
        (emptier := threading.Thread(target=keep_emptying, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            emptier.join()


@contextmanager
def cut(link: str, on: Target) -> Iterator[None]:
    with on.rig.proxies[link].cut():
        yield


@contextmanager
def stalled(link: str, on: Target) -> Iterator[None]:
    with on.rig.proxies[link].stalled():
        yield


@contextmanager
def delayed(link: str, longest: float, on: Target) -> Iterator[None]:
    with on.rig.proxies[link].delayed(on.random.uniform(longest / 4, longest)):
        yield


@contextmanager
def disk_full(on: Target, until_postgres_stops: bool = False) -> Iterator[None]:
    """Postgres has some log written ahead, and stops when that too is used up."""
    with on.rig.disk.full() as ballast:
        with suppress(psycopg.OperationalError):
            for _ in range(50 if until_postgres_stops else 0):
                on.rig.query("SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()")
        ballast.top_up()
        yield


@contextmanager
def restarted_on_a_full_disk(on: Target) -> Iterator[None]:
    victims = [each for name in ("mosquitto", "ingest", "alert") for each in on.rig.family(name)]
    with on.rig.disk.full():
        kill(victims)
        yield


@contextmanager
def troubled(on: Target, **trouble: Any) -> Iterator[None]:
    """Twilio misbehaves: for the first contact only if that is so many ``times``."""
    on.rig.twilio.misbehave(**trouble, to=on.wearer.phone if "times" in trouble else None)
    try:
        yield
    finally:
        on.rig.twilio.recover()
