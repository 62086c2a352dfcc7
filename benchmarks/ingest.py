"""What ingest costs by itself: ``python -m benchmarks.ingest [--rate 2000] [--seconds 60]``.

It starts a throwaway Postgres, Mosquitto and ``ictal ingest``, and publishes 5 s windows of 25 Hz
motion and pulse as JSON, each with a battery level and a location. Nothing runs detection.
"""

import argparse
import json
import os
import queue
import statistics
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import django
import numpy as np
import psutil

from backend.launcher.ports import LOOPBACK, free_port, is_listening


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=int, default=2000, help="windows a second")
    parser.add_argument("--seconds", type=int, default=60)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as running:
        ingest, postgres = start_servers(Path(folder), running)
        print(json.dumps(measure(ingest, postgres, options.rate, options.seconds), indent=2))


def start_servers(folder: Path, running: ExitStack) -> tuple[psutil.Process, psutil.Process]:
    from backend.launcher.postgres import Postgres
    from backend.launcher.processes import Process

    def start(process: Process, ready: Any) -> psutil.Process:
        process.start()
        running.callback(process.stop)
        process.wait_until(ready)
        return psutil.Process(process.pid)

    folder.chmod(0o755)
    server, port, ready = Postgres(folder / "data", free_port(), "bench"), free_port(), folder / "r"
    postgres = start(server.process(folder / "postgres.log"), server.answers)
    os.environ.update(
        DJANGO_SETTINGS_MODULE="backend.settings",
        ICTAL_ENV_FILE=os.devnull,
        ICTAL_HOME=str(folder / "home"),
        ICTAL_SECRET_KEY="bench",
        ICTAL_READY_FILE=str(ready),
        DATABASE_URL=server.url("postgres"),
        REDIS_URL="",
        MQTT_URL=f"mqtt://:bench@{LOOPBACK}:{port}",
    )
    django.setup()
    from backend.launcher.stack import ictal_command

    def command(name: str) -> Process:
        return Process(name, ictal_command(name), folder, folder / f"{name}.log", dict(os.environ))

    subprocess.run(ictal_command("migrate", "-v0"), check=True)
    start(command("broker"), lambda: is_listening(port))
    return start(command("ingest"), ready.exists), postgres


def measure(ingest: psutil.Process, postgres: psutil.Process, rate: int, seconds: int) -> Any:
    from django.db import connection

    from devices import mqtt
    from devices.models import Device, Window
    from patients.models import Patient

    wearers = Patient.objects.bulk_create(Patient(name="Simulated") for _ in range(5 * rate + 1))
    probe, *devices = Device.objects.bulk_create(
        Device(patient=wearer, name="Watch", username=f"d{wearer.pk}") for wearer in wearers
    )
    topics, waits = [f"{device.topic}/up" for device in devices], queue.Queue[float]()
    client = mqtt.connect("player", persistent=False)
    client.reconnect()
    client.subscribe(f"{probe.topic}/down")
    client.on_message = lambda *_: waits.put(time.monotonic())
    client.loop_start()
    began = cpu(ingest)
    time.sleep(10)
    idle = (cpu(ingest) - began) / 10

    motion = np.random.default_rng(0).normal([0, 0, 1], 0.3, (125, 3)).round(3).tolist()
    signals = {"acc": {"hz": 25, "values": motion}, "hr": {"hz": 0.2, "values": [72]}}
    rest = json.dumps({"signals": signals, "battery": 80, "location": {"lat": 5.76, "lon": -0.22}})
    before, origin = (cpu(ingest), cpu(postgres)), time.time()
    asked: list[float] = []
    for number in range(rate * seconds):
        due = origin + number / rate
        if due > time.time() + 0.005:
            time.sleep(due - time.time())
        client.publish(topics[number % len(topics)], f'{{"time": {due - 5:.3f}, {rest[1:]}')
        if number % (rate // 2 or 1) == 0 and waits.qsize() == len(asked):
            asked.append(time.monotonic())
            client.publish(f"{probe.topic}/up", b'{"receipt": true}')
    while Window.objects.count() < rate * seconds:
        time.sleep(1)
    took, used = time.time() - origin, (cpu(ingest) - before[0], cpu(postgres) - before[1])
    delays = [waits.get() - at for at in asked]
    with connection.cursor() as cursor:
        cursor.execute(
            "SELECT sum(pg_total_relation_size(relid)) FROM pg_partition_tree('devices_window')"
        )
        disk = int(cursor.fetchone()[0])
    client.disconnect()
    return {
        "windows a second": round(rate * seconds / took),
        "ingest, microseconds of CPU a window": round(used[0] / rate / seconds * 1e6),
        "Postgres, microseconds of CPU a window": round(used[1] / rate / seconds * 1e6),
        "bytes a window, with indexes": round(disk / rate / seconds),
        "publish to receipt, median ms": round(statistics.median(delays) * 1000),
        "ingest's memory, MB": round(ingest.memory_info().rss / 1e6),
        "ingest when idle, percent of a core": round(idle * 100, 2),
    }


def cpu(process: psutil.Process) -> float:
    """Seconds of processor time, with its children's."""
    return sum(sum(p.cpu_times()[:4]) for p in (process, *process.children(recursive=True)))


if __name__ == "__main__":
    main()
