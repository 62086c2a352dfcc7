"""A doctor who downloads a month of one patient's readings, again and again."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

import requests
from django.utils import timezone

from benchmarks.capacity.signals import WINDOW_SECONDS, Payloads
from benchmarks.servers import MeasuredStack
from core import sql
from devices import wire
from devices.storage import packing, partitions
from portal import enrolment

_DAYS = 30
_STORE = """
INSERT INTO devices_window (
    device_id, start, "end", kinds, stray, future, received_at, clock_offset, data
)
SELECT %(device)s, at, at + %(length)s, %(kinds)s, false, false, at, 0, %(data)b
FROM generate_series(%(first)s, %(last)s, %(length)s) at
"""


@contextmanager
def exporting_a_month(stack: MeasuredStack, payloads: Payloads) -> Iterator[dict[str, int]]:
    """Stores the month first. The figure that it yields is filled in as the download goes."""
    new, now = enrolment.enroll("A month", simulated=True), timezone.now()
    for days_ago in range(_DAYS + 1):
        partitions.create(now.date() - timedelta(days_ago))
    signals = wire.parse(b"{" + payloads.loops[-1][0], {}).signals
    window = {
        "device": new.device.pk,
        "length": timedelta(seconds=WINDOW_SECONDS),
        "kinds": wire.kinds_of(signal.name for signal in signals),
        "data": packing.dated(packing.pack(signals), time.time()),
    }
    sql.run(_STORE, window | {"first": now - timedelta(_DAYS), "last": now})
    # Data of that age would long since have been vacuumed and written out.
    for statement in ("VACUUM ANALYZE devices_window", "CHECKPOINT"):
        sql.run(statement, {})
    url = f"{stack.web}/api/v1/patients/{new.patient.pk}/readings.csv"
    headers = {"Authorization": f"Bearer {enrolment.family_token(new.patient)}"}
    figures, stop = {"MB exported": 0}, threading.Event()

    def download() -> None:
        received = 0
        while not stop.is_set():
            with requests.get(url, headers=headers, stream=True, timeout=60) as answer:
                answer.raise_for_status()
                for piece in answer.iter_content(2**20):
                    received += len(piece)
                    figures["MB exported"] = round(received / 1e6)
                    if stop.is_set():
                        return

    thread = threading.Thread(target=download)
    thread.start()
    try:
        yield figures
    finally:
        stop.set()
        thread.join()
