"""The baseline's two processes: one ORM row and one Celery task for each window.

``python -m benchmarks.capacity.usual_design ROLE``, where the role is ``ingest`` or ``worker``, or
``listen`` for the ceiling: paho receiving and doing nothing.
"""

import json
import os
import sys
from pathlib import Path
from typing import Any

import django
import numpy as np
from celery import Celery
from django.db import connection, models

from biosignals import Signal, make_detector
from biosignals.runner import Run
from core.ready_file import report_ready

django.setup()
app = Celery(broker=os.environ["REDIS_URL"], fixups=[])
_DETECTOR = make_detector()


class Reading(models.Model):
    device = models.CharField(max_length=50, db_index=True)
    time = models.FloatField()
    signals = models.JSONField()
    analysed = models.BooleanField(default=False)

    class Meta:
        app_label = "benchmarks"

    def __str__(self) -> str:
        return f"{self.device} at {self.time}"


class State(models.Model):
    device = models.CharField(max_length=50, primary_key=True)
    data = models.BinaryField()

    class Meta:
        app_label = "benchmarks"

    def __str__(self) -> str:
        return self.device


def create_tables() -> None:
    with connection.schema_editor() as editor:
        editor.create_model(Reading)
        editor.create_model(State)


@app.task(name="analyse", ignore_result=True)
def analyse(reading_id: int) -> None:
    reading = Reading.objects.get(pk=reading_id)
    state = State.objects.filter(pk=reading.device).first()
    run = (state and Run.loads(_DETECTOR, state.data)) or Run(_DETECTOR)
    run.feed(
        Signal(name, entry["hz"], np.array(entry["values"], float), reading.time)
        for name, entry in reading.signals.items()
    )
    State(reading.device, run.dumps()).save()
    Reading.objects.filter(pk=reading_id).update(analysed=True)


def _store(_client: Any, _data: Any, message: Any) -> None:
    window, device = json.loads(message.payload), message.topic.split("/")[3]
    analyse.delay(
        Reading.objects.create(device=device, time=window["time"], signals=window["signals"]).pk
    )


class _Count:
    """Writes the number of messages so far to a file, at every thousandth."""

    def __init__(self) -> None:
        self.messages = 0

    def __call__(self, *_: Any) -> None:
        self.messages += 1
        if self.messages % 1000 == 0:
            Path("count.new").write_text(str(self.messages))
            Path("count.new").replace("count")


def _receive(on_message: Any) -> None:
    from devices import mqtt, topics

    client = mqtt.connect("live", persistent=False)
    client.on_connect = lambda *_: client.subscribe(f"{topics.ROOT}/+/+/up", 1)
    client.on_subscribe = lambda *_: report_ready()
    client.on_message = on_message
    client.loop_forever()


if __name__ == "__main__":
    if sys.argv[1] == "worker":
        report_ready()
        app.worker_main(["--quiet", "worker", "--concurrency=2", "--without-mingle"])
    else:
        _receive(_store if sys.argv[1] == "ingest" else _Count())
