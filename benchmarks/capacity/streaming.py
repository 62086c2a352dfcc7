"""One measured run: wearers stream, some of them seize, and someone answers each call."""

import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from typing import Any

import numpy as np
import psutil

from benchmarks.capacity import meter, wearers
from benchmarks.capacity.load import Load, Login, Sender, sending
from benchmarks.capacity.signals import WINDOW_SECONDS, Payloads
from benchmarks.servers import MeasuredStack
from core import sql
from detection.models import Episode
from devices.models import Window
from operations.standin import StandIn

#: Seconds before the measuring starts, in which every wearer's first windows are analysed.
WARM_UP = 20
#: A seizure that starts this many seconds before the end has time to be detected.
_LAST_ONSET = 35
_SAMPLE_SECONDS = 5

# Every stored window takes a number from the sequence of the pending ones.
_PROGRESS = """
SELECT (SELECT last_value FROM devices_pendingwindow_id_seq),
    count(*) FILTER (WHERE NOT backlog), count(*) FILTER (WHERE backlog)
FROM devices_pendingwindow
"""
_DISK = """
SELECT sum(pg_total_relation_size(relid))::float8 / (SELECT count(*) FROM devices_window),
    (SELECT count(*) FROM devices_window)
FROM pg_partition_tree('devices_window')
"""


def measure(
    stack: MeasuredStack,
    logins: list[Login],
    payloads: Payloads,
    seconds: int,
    seizures: int,
    uploaders: int = 0,
) -> dict[str, Any]:
    """Stream for ``seconds`` after the warm-up, with the seizures spread evenly over that time."""
    seizing = np.random.default_rng(0).choice(range(uploaders, len(logins)), seizures, False)
    onsets = np.linspace(WINDOW_SECONDS, WARM_UP + seconds - _LAST_ONSET, seizures)
    schedule = dict(zip(seizing.tolist(), onsets.tolist(), strict=True))
    load = Load(logins, payloads, WARM_UP + seconds, schedule, uploaders)
    with _answering(stack.twilio), sending(load, stack.mqtt_port) as sender:
        time.sleep(WARM_UP)
        ours = {"load generator": psutil.Process(sender.process.pid)}
        used, own = meter.Meter(stack.processes | ours), time.process_time()
        first, began, samples = _done(), time.time(), []
        while (left := sender.origin.value + load.seconds - time.time()) > 0:
            time.sleep(min(left, _SAMPLE_SECONDS))
            done, took = _done() - first, time.time() - began
            samples.append((sender.live.value - first - done, meter.megabytes(stack.processes)))
        cores = used.cores() | {"stand-in and meter": (time.process_time() - own) / took}
        time.sleep(_SAMPLE_SECONDS)
        figures = (
            _backlog(sender) if uploaders else _throughput(sender, done / took, samples, cores)
        )
    thirds = np.array_split([memory for _, memory in samples], 3)
    return {
        "wearers": len(logins),
        "seconds": seconds,
        **figures,
        "windows that silent detectors sat out": _sat_out(stack),
        **_alerts(stack.twilio, seizures),
        "MB at most, by thirds of the run": [int(max(third)) for third in thirds],
        "cores": round(sum(cores.values()), 2),
        "percent of a core": {n: round(100 * share) for n, share in cores.items() if share > 0.005},
    }


def _done() -> int:
    """How many windows have been stored and analysed."""
    stored, live, late = sql.run(_PROGRESS, {})[0]
    return stored - live - late


def _throughput(
    sender: Sender, rate: float, samples: list[tuple[int, int]], cores: dict[str, float]
) -> dict[str, Any]:
    size, stored = sql.run(_DISK, {})[0]
    thirds = np.array_split([waiting for waiting, _ in samples], 3)
    return {
        "windows stored and analysed a second": round(rate),
        "windows on their way at most, by thirds of the run": [int(max(t)) for t in thirds],
        "windows sent, stored": [sender.live.value, stored],
        "bytes a window, with indexes": round(size),
        "µs of processor a window": round(1e6 * sum(cores.values()) / rate),
    }


def _sat_out(stack: MeasuredStack) -> int:
    """How many windows the silent detectors skipped because detection was behind."""
    logs = [*stack.home.logs.glob("*.log"), *stack.folder.glob("*[0-9].log")]
    return sum(int(n) for log in logs for n in re.findall(r"sit out (\d+)", log.read_text()))


def _backlog(sender: Sender) -> dict[str, Any]:
    stored, _, late = sql.run(_PROGRESS, {})[0]
    stored -= sender.live.value
    return {"backlog sent, stored, analysed": [sender.uploaded.value, stored, stored - late]}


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
