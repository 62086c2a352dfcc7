"""What one small board, which sends 0.2 s of motion at a time with no clock, costs in storage.

Django's models can be imported only once a stack is up, hence the imports inside the functions.
"""

import itertools
import time
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any

import orjson
import time_machine

from benchmarks.capacity.load import Login
from benchmarks.capacity.meter import Invalid
from benchmarks.servers import servers_only, whole_stack
from biosignals.simulation import simulate

_STEP, _COUNTS_IN_A_G = 0.2, 4096
_CALIBRATION = {"acc": [[0, 0], [_COUNTS_IN_A_G, 1]]}
_DAY, _DAYS_KEPT = 86_400, 30
_LOG_POSITION = "SELECT (pg_current_wal_insert_lsn() - '0/0')::bigint"
_CHECKPOINT_SECONDS = "SELECT setting::int FROM pg_settings WHERE name = 'checkpoint_timeout'"
_SIZE = "SELECT pg_total_relation_size(%(table)s)"


def log(seconds: int) -> dict[str, Any]:
    """Postgres's log under ``ictal up``, from a checkpoint on, for a board with 0.2 s windows."""
    with whole_stack():
        from core import sql
        from devices import mqtt
        from devices.models import Window
        from devices.storage import joining
        from patients import monitoring

        login, messages = _enrol(), _messages()
        # The board has been sending for so long that its windows are being joined all the while.
        earlier = joining.AFTER.total_seconds() + 60
        _store(login, messages, time.time() - earlier, earlier)
        client = mqtt.connect_as(login.username, login.password)
        client.loop_start()

        def send(seconds: float) -> None:
            began = time.monotonic()
            for number in range(round(seconds / _STEP)):
                client.publish(f"{login.topic}/up", next(messages))
                time.sleep(max(0, began + (number + 1) * _STEP - time.monotonic()))

        send(60)
        # The first change to each page after a checkpoint logs all of it, so the first half counts
        # once for each checkpoint, and the second stands for the rest of the time until the next.
        sql.run("CHECKPOINT", {})
        [(first,)], began = sql.run(_LOG_POSITION, {}), datetime.now(UTC)
        send(seconds / 2)
        [(middle,)] = sql.run(_LOG_POSITION, {})
        send(seconds / 2)
        [(last,)], [(period,)] = sql.run(_LOG_POSITION, {}), sql.run(_CHECKPOINT_SECONDS, {})
        client.loop_stop()
        stored = Window.objects.filter(received_at__gte=began).values_list("parts", flat=True)
        if sum(parts or 1 for parts in stored) < 0.98 * seconds / _STEP:
            raise Invalid("the board's windows were not all stored")
        if not monitoring.watched_at(datetime.now(UTC)):
            raise Invalid("the board's wearer was not being watched")
        after, later = ((b - a) / (seconds / 2) for a, b in ((first, middle), (middle, last)))
        mean = later + (after - later) * seconds / 2 / period
        return {
            "bytes a second: just after a checkpoint, later": [round(after), round(later)],
            "GB of log a day": round(mean * _DAY / 1e9, 2),
        }


def disk() -> dict[str, Any]:
    """The windows of a board with 0.2 s windows, from a day of them under a travelling clock."""
    with servers_only():
        from core import sql
        from devices.models import PendingBatch, PendingWindow, Window
        from devices.storage import joining

        login, messages, joiner = _enrol(), _messages(), joining.Joiner()
        midnight = (time.time() // _DAY + 1) * _DAY
        table = {"table": f"devices_window_{datetime.fromtimestamp(midnight, UTC):%Y%m%d}"}
        for start in range(0, _DAY, 600):
            _store(login, messages, midnight + start, 600)
            for model in (PendingBatch, PendingWindow):
                model.objects.all().delete()
            with time_machine.travel(midnight + start + 600):
                joiner.run()
            # Autovacuum would come more often than this.
            sql.run("VACUUM {table}".format(**table), {})
        [(today,)] = sql.run(_SIZE, table)
        with time_machine.travel(datetime.fromtimestamp(midnight + _DAY, UTC) + timedelta(hours=1)):
            joiner.run()
        [(afterwards,)] = sql.run(_SIZE, table)
        if sum(n or 1 for n in Window.objects.values_list("parts", flat=True)) != _DAY / _STEP:
            raise Invalid("the board's windows were not all stored")
        return {
            "MB for a day: until it ends, afterwards": [
                round(n / 1e6) for n in (today, afterwards)
            ],
            "GB for 30 days": round((today + _DAYS_KEPT * afterwards) / 1e9, 2),
        }


def _enrol() -> Login:
    from benchmarks.capacity.wearers import enrol
    from devices.models import Device

    [login] = enrol(1)
    Device.objects.update(calibration=_CALIBRATION)
    return login


def _messages() -> Iterator[bytes]:
    """What the firmware sends, for a wearer who is awake and at rest."""
    motion = simulate("rest", 600, seed=0).signals["acc"]
    counts = (motion.values * _COUNTS_IN_A_G).round().astype(int)
    windows = counts.reshape(-1, round(motion.hz * _STEP), 3).tolist()
    for seq, values in enumerate(itertools.cycle(windows)):
        signals = {"acc": {"hz": motion.hz, "unit": "counts", "values": values}}
        yield orjson.dumps({"boot": 4711, "seq": seq, "signals": signals})


def _store(login: Login, messages: Iterator[bytes], start: float, seconds: float) -> None:
    """Pass windows through ingest as if they had arrived in real time from ``start``."""
    from devices.ingest import intake
    from devices.ingest.entries import Arrival
    from devices.storage.partitions import Calendar

    times = (start + (number + 1) * _STEP + 0.01 for number in range(round(seconds / _STEP)))
    intake.receive([Arrival(login.username, next(messages), at) for at in times], Calendar())
