"""One measured run: wearers stream, some of them seize, and someone answers each call."""

import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np
import psutil

from benchmarks.capacity import meter, wearers
from benchmarks.capacity.load import DAY_OF_WINDOWS, Load, Login, Sender, most_connections, sending
from benchmarks.capacity.signals import WINDOW_SECONDS, Payloads
from benchmarks.servers import MeasuredStack
from core import sql
from core.times import to_datetime
from detection.models import Episode
from devices.models import Device, Window
from operations.standin import StandIn
from patients import strain
from patients.models import Fault

#: Seconds before the measuring starts, in which every wearer's first windows are analysed.
WARM_UP = 20
#: A seizure that starts this many seconds before the end has time to be detected.
_LAST_ONSET = 35
_SAMPLE_SECONDS = 5

#: The load generator may keep a window this many seconds past its time, and no longer.
_LATEST = 1.0
#: A load is sustained if, in the last third of the run, under this many seconds' windows waited.
_LONGEST_QUEUE = 2.0
#: Counting every stored window would be a load in itself, so this many wearers' stand for all.
_COUNTED = 250

_PROGRESS = """
SELECT (
    SELECT count(*) FROM unnest(%(devices)s::bigint[]) device, LATERAL (
        SELECT FROM devices_window WHERE device_id = device AND start > %(since)s OFFSET 0
    ) stored
), (SELECT coalesce(sum(cardinality(starts)), 0) FROM devices_pendingbatch)
    + (SELECT count(*) FROM devices_pendingwindow WHERE NOT backlog)
"""
_BACKLOG = """
SELECT (SELECT count(*) FROM devices_window WHERE device_id = ANY(%(devices)s::bigint[])
    AND start < %(since)s),
    (SELECT count(*) FROM devices_pendingwindow WHERE backlog)
"""
_DISK = """
SELECT sum(pg_total_relation_size(relid))::float8 / (SELECT count(*) FROM devices_window),
    (SELECT count(*) FROM devices_window)
FROM pg_partition_tree('devices_window')
"""


class _Sample(NamedTuple):
    """How things stood, this many seconds into the load."""

    at: float
    sent: int
    done: int
    megabytes: int
    is_warned: bool
    #: How many wearers are unprotected because the server is behind.
    behind: int


def measure(
    stack: MeasuredStack,
    logins: list[Login],
    payloads: Payloads,
    seconds: int,
    seizures: int,
    uploaders: int = 0,
    ramp: int = 0,
) -> dict[str, Any]:
    """Stream for ``seconds`` after the warm-up, with the seizures spread evenly over that time.

    With a ``ramp``, the wearers join over that many seconds, which take the warm-up's place.
    """
    warm_up, random = ramp or WARM_UP, np.random.default_rng(0)
    seizing = random.choice(range(uploaders, len(logins)), seizures, False)
    onsets = np.linspace(ramp or WINDOW_SECONDS, warm_up + seconds - _LAST_ONSET, seizures)
    schedule = dict(zip(seizing.tolist(), onsets.tolist(), strict=True))
    load = Load(logins, payloads, warm_up + seconds, schedule, uploaders, ramp=ramp)
    with _answering(stack.twilio), sending(load, stack.mqtt_port) as sender:
        sample = _sampler(stack, sender, logins)
        earlier = _sample_until(sample, sender.origin.value + warm_up)
        ours = {"load generator": psutil.Process(sender.process.pid)}
        used, own = meter.Meter(stack.processes | ours), time.process_time()
        first, sender.lateness.value = earlier[-1], 0
        samples = _sample_until(sample, sender.origin.value + load.seconds)
        took = samples[-1].at - first.at
        cores = used.cores() | {"stand-in and meter": (time.process_time() - own) / took}
        used.check_quiet()
        if sender.lateness.value > _LATEST and not ramp:
            raise meter.Invalid(f"the load generator fell {sender.lateness.value:.1f} s behind")
        backlog = _backlog(sender, logins[:uploaders]) if uploaders else {}
        time.sleep(_LAST_ONSET if ramp else _SAMPLE_SECONDS)
        rate = (samples[-1].done - first.done) / took
        figures = backlog or _throughput(sender, rate, samples, cores)
    sat_out, calls = _sat_out(stack), _alerts(stack.twilio, seizures)
    waiting = max(s.sent - s.done for s in samples[-len(samples) // 3 :])
    kept_up = waiting < _LONGEST_QUEUE * len(logins) / WINDOW_SECONDS + _COUNTED
    all_called = calls["seizures, episodes, called"] == [seizures] * 3
    return {
        "wearers": len(logins),
        "wearers who share a connection": max(0, len(logins) - most_connections()),
        "seconds": seconds,
        **figures,
        "windows that silent detectors sat out": sat_out,
        **calls,
        **(_warnings(earlier + samples, len(logins), ramp) if ramp else {}),
        "sustained": "yes" if kept_up and all_called and not sat_out else "no",
        "MB at most, by thirds of the run": _by_thirds([s.megabytes for s in samples]),
        "cores": round(sum(cores.values()), 2),
        "percent of a core": {n: round(100 * share) for n, share in cores.items() if share > 0.005},
    }


def _sampler(stack: MeasuredStack, sender: Sender, logins: list[Login]) -> Callable[[], _Sample]:
    counted = logins[:: max(1, len(logins) // _COUNTED)]
    asked = _asked(sender, counted)
    behind = Fault.objects.filter(kind=Fault.Kind.BEHIND, closed_at=None, clear_since=None)

    def sample() -> _Sample:
        at, sent = time.time() - sender.origin.value, sender.live.value
        [(stored, pending)] = sql.run(_PROGRESS, asked)
        done = round(stored * len(logins) / len(counted)) - pending
        memory = meter.megabytes(stack.processes)
        return _Sample(at, sent, done, memory, bool(strain.strained()), behind.count())

    return sample


def _asked(sender: Sender, logins: list[Login]) -> dict[str, Any]:
    """These wearers' devices, and a time between their backlog and their first live window."""
    devices = Device.objects.filter(username__in=[login.username for login in logins])
    since = to_datetime(sender.origin.value - WINDOW_SECONDS - 0.01)
    return {"devices": sql.as_array(devices.values_list("pk", flat=True)), "since": since}


def _sample_until(sample: Callable[[], _Sample], end: float) -> list[_Sample]:
    samples = []
    while (left := end - time.time()) > 0:
        time.sleep(min(left, _SAMPLE_SECONDS))
        samples.append(sample())
    return samples


def _by_thirds(values: list[int]) -> list[int]:
    return [int(max(third, default=0)) for third in np.array_split(values, 3)]


def _throughput(
    sender: Sender, rate: float, samples: list[_Sample], cores: dict[str, float]
) -> dict[str, Any]:
    size, stored = sql.run(_DISK, {})[0]
    waiting = [max(0, sample.sent - sample.done) for sample in samples]
    return {
        meter.THROUGHPUT: round(rate),
        "windows on their way at most, by thirds of the run": _by_thirds(waiting),
        "windows sent, stored": [sender.live.value, stored],
        "bytes a window, with indexes": round(size),
        "µs of processor a window": round(1e6 * sum(cores.values()) / rate),
    }


def _warnings(samples: list[_Sample], wearers: int, ramp: int) -> dict[str, Any]:
    warned = next((sample.at for sample in samples if sample.is_warned), None)
    behind = next((sample.at for sample in samples if sample.behind), None)
    return {
        "wearers unprotected, by thirds of the run": _by_thirds([s.behind for s in samples]),
        "wearers when the operator was warned": warned and round(wearers * min(1, warned / ramp)),
        "second of that warning, and of the first family's fault": [
            at and round(at) for at in (warned, behind)
        ],
    }


def _sat_out(stack: MeasuredStack) -> int:
    """How many windows the silent detectors skipped because detection was behind."""
    logs = [*stack.home.logs.glob("*.log"), *stack.folder.glob("*[0-9].log")]
    return sum(int(n) for log in logs for n in re.findall(r"sit out (\d+)", log.read_text()))


def _backlog(sender: Sender, uploaders: list[Login]) -> dict[str, Any]:
    [(stored, pending)] = sql.run(_BACKLOG, _asked(sender, uploaders))
    rate = max(1, stored - pending) / (time.time() - sender.origin.value)
    return {
        "backlog sent, stored, analysed": [sender.uploaded.value, stored, stored - pending],
        "hours for all of it, at that rate": round(
            len(uploaders) * DAY_OF_WINDOWS / rate / 3600, 2
        ),
    }


def _alerts(twilio: StandIn, seizures: int) -> dict[str, Any]:
    """An episode's alarm is dated by its deciding sample, and a window is sent as it ends."""
    first_calls = {call.to: call.at for call in reversed(twilio.calls())}
    episodes = list(Episode.objects.all())
    waits = [
        first_calls[phone] - _sent_at(episode)
        for episode in episodes
        if (phone := wearers.phone_of(episode.patient_id)) in first_calls
    ]
    repeats = len(episodes) - len({episode.patient_id for episode in episodes})
    quantiles = np.percentile(waits, [50, 99, 100]).round(2).tolist() if waits else None
    return {
        "seizures, episodes, called": [seizures, len(episodes), len(waits)],
        "duplicate episodes": repeats,
        "seconds from the deciding window to the call: median, p99, worst": quantiles,
    }


def _sent_at(episode: Episode) -> float:
    """When the deciding window ended, by the wearer's own clock.

    The server's estimate will not do, since it takes a long queue in the broker for a slow clock.
    """
    decided = episode.alarm_at - timedelta(seconds=0.01)
    windows = Window.objects.filter(device=episode.device_id, end__gt=decided)
    return windows.earliest("start").end.timestamp()


@contextmanager
def _answering(twilio: StandIn) -> Iterator[None]:
    """Answer "I'm with them" in each call, a few seconds after it is placed."""
    stop = threading.Event()

    def answer() -> None:
        while not stop.wait(0.5):
            for call in twilio.calls():
                if call.status == "ringing" and time.time() - call.at > 5:
                    twilio.press(call, "2")

    thread = threading.Thread(target=answer)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
