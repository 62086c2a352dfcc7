"""How each fault is injected. It lasts as long as its ``with`` block, and is undone after it.

A fault that waits for a certain point in the work yields a function that says whether it has come.
"""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from random import Random
from typing import Any

import psycopg

from benchmarks.faults.stack import (
    CannotContinue,
    ProxiedStack,
    frozen,
    kill,
    ports_of,
    send,
    until,
)
from benchmarks.faults.wearers import Wearer
from tests.servers import is_alive

HasTriggered = Callable[[], bool]


@dataclass(frozen=True)
class Target:
    """The stack, the patient who is about to seize, and this fault's own random numbers."""

    stack: ProxiedStack
    wearer: Wearer
    random: Random


Injection = Callable[[Target], AbstractContextManager[HasTriggered | None]]


@contextmanager
def together(injections: Sequence[Injection], target: Target) -> Iterator[None]:
    with ExitStack() as faults:
        for inject in injections:
            faults.enter_context(inject(target))
        yield


@contextmanager
def killed(name: str, target: Target) -> Iterator[None]:
    """Kill a process and its children, and freeze its supervisor so that it stays dead."""
    with frozen(target.stack.supervisor_of(name)):
        kill(target.stack.process_tree(name))
        yield


@contextmanager
def stopped(name: str, target: Target, alone: bool = False) -> Iterator[None]:
    """Freeze a process, and its children too unless ``alone``."""
    with (
        frozen(target.stack.process_tree(name)[:1]),
        frozen([] if alone else target.stack.process_tree(name)[1:]),
    ):
        yield


@contextmanager
def kept_frozen(name: str, target: Target) -> Iterator[None]:
    """Freeze a process, and its supervisor too, which would otherwise restart it."""
    with frozen(target.stack.supervisor_of(name)), stopped(name, target):
        yield


@contextmanager
def frozen_until_restarted(target: Target) -> Iterator[None]:
    """Freeze everything that `ictal up` runs, and leave it to `ictal up` to mend that."""
    everything = target.stack.process_tree("up")[1:]
    with frozen(everything):
        yield
        if not until(lambda: not any(map(is_alive, everything)), every=0.5):
            left = sorted({each.name() for each in everything if is_alive(each)})
            raise CannotContinue(f"frozen processes were not restarted: {', '.join(left)}")


@contextmanager
def restarted(name: str, target: Target) -> Iterator[None]:
    """Stop or kill a process, which its supervisor starts again at once."""
    process = target.stack.process_tree(name)[0]
    orderly = signal.SIGINT if name == "postgres" else signal.SIGTERM
    send([process], target.random.choice([orderly, signal.SIGKILL]))
    yield
    until(lambda: not is_alive(process))


@contextmanager
def signalled_at_statement(
    words: str, sender: str | None, name: str, number: signal.Signals, target: Target
) -> Iterator[HasTriggered]:
    """Kill or freeze ``name``, and keep it so, just as ``sender`` sends Postgres a statement."""
    processes = target.stack.process_tree(name)
    with frozen(target.stack.supervisor_of(name)):
        try:
            with target.stack.on_statement(words, sender, lambda: send(processes, number)) as done:
                yield done.is_set
        finally:
            send(processes, signal.SIGCONT)


@contextmanager
def signalled_while_sending(
    number: signal.Signals, target: Target, **failure: Any
) -> Iterator[HasTriggered]:
    """Kill or freeze the alert worker while Twilio has yet to answer its request for the call."""
    stack, worker = target.stack, target.stack.process_tree("alert")
    port, triggered, over = stack.proxies["twilio"].port, [], threading.Event()

    def requested() -> bool:
        return any(
            (r["kind"], r["to"]) == ("call", target.wearer.phone) for r in stack.twilio.requests
        )

    def signal_worker() -> None:
        until(lambda: requested() or over.is_set(), every=0.005)
        if not over.is_set() and port in ports_of(worker[0]):
            send(worker, number)
            triggered.append(True)

    with (
        frozen(stack.supervisor_of("alert")),
        twilio_failing(target, kind="call", times=1, **failure),
    ):
        (thread := threading.Thread(target=signal_worker, daemon=True)).start()
        try:
            yield lambda: bool(triggered)
        finally:
            over.set()
            thread.join()
            send(worker, signal.SIGCONT)


@contextmanager
def frozen_with_the_lock(words: str, target: Target) -> Iterator[HasTriggered]:
    """Freeze the alert worker as its threads queue to record the texts, and the call is pending."""
    worker = target.stack.process_tree("alert")

    def freeze() -> None:
        time.sleep(0.3)  # for the other threads to come to the same lock
        send(worker, signal.SIGSTOP)

    with twilio_failing(target, kind="call", times=1, silent=True):
        try:
            with target.stack.on_statement(words, "alert", freeze) as done:
                yield done.is_set
        finally:
            send(worker, signal.SIGCONT)


@contextmanager
def power_cut(target: Target) -> Iterator[None]:
    """Every process dies at once, and `ictal up` is run again."""
    with frozen(target.stack.process_tree("up")[:1]):
        kill(target.stack.process_tree("up"))
    target.stack.process.finish()
    yield
    target.stack.start()


@contextmanager
def stopped_on_purpose(target: Target) -> Iterator[None]:
    target.stack.process.stop()
    yield
    target.stack.start()


@contextmanager
def broker_wiped(target: Target) -> Iterator[None]:
    """Kill Mosquitto, which comes back with no sessions, subscriptions or queued messages."""
    with killed("mosquitto", target):
        (target.stack.home.path / "mosquitto" / "mosquitto.db").unlink(missing_ok=True)
        yield


@contextmanager
def redis_emptied(target: Target) -> Iterator[None]:
    """Keep emptying Redis. One worker is frozen for the first second, so its task is lost."""
    over, worker = (
        threading.Event(),
        target.stack.process_tree(target.random.choice(["detect", "alert"])),
    )

    def keep_emptying() -> None:
        resume_at = time.monotonic() + 1
        while not over.wait(0.02):
            client.flushall()
            if time.monotonic() > resume_at:
                send(worker, signal.SIGCONT)

    with target.stack.redis() as client, frozen(worker):
        # The frozen worker's blocking read would otherwise take the task before it is lost.
        for each in client.client_list():
            client.client_unblock(each["id"])
        (emptier := threading.Thread(target=keep_emptying, daemon=True)).start()
        try:
            yield
        finally:
            over.set()
            emptier.join()


@contextmanager
def cut(link: str, target: Target) -> Iterator[None]:
    with target.stack.proxies[link].cut():
        yield


@contextmanager
def stalled(link: str, target: Target) -> Iterator[None]:
    with target.stack.proxies[link].stalled():
        yield


@contextmanager
def delayed(link: str, longest: float, target: Target) -> Iterator[None]:
    with target.stack.proxies[link].delayed(target.random.uniform(longest / 4, longest)):
        yield


@contextmanager
def disk_full(target: Target, until_postgres_stops: bool = False) -> Iterator[None]:
    """Fill the disk. Postgres stops only once the log files that it already has are full too."""
    with target.stack.disk.full() as filler:
        with suppress(psycopg.OperationalError):
            for _ in range(50 if until_postgres_stops else 0):
                target.stack.query("SELECT pg_logical_emit_message(true, '', ''), pg_switch_wal()")
        filler.top_up()
        yield


@contextmanager
def restarted_on_a_full_disk(target: Target) -> Iterator[None]:
    processes = [
        each
        for name in ("mosquitto", "ingest", "alert")
        for each in target.stack.process_tree(name)
    ]
    with target.stack.disk.full():
        kill(processes)
        yield


@contextmanager
def twilio_failing(target: Target, **failure: Any) -> Iterator[None]:
    """Make Twilio fail: for everyone or, if ``times`` is given, only for the first contact."""
    target.stack.twilio.misbehave(**failure, to=target.wearer.phone if "times" in failure else None)
    try:
        yield
    finally:
        target.stack.twilio.recover()


@contextmanager
def modem_hung(target: Target) -> Iterator[None]:
    """Hang the modem until it is reset, with no internet, so that nothing else can call."""
    with target.stack.proxies["twilio"].cut():
        target.stack.modem.hang()
        try:
            yield
        finally:
            target.stack.modem.recover()
