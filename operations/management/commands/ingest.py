"""`ictal ingest`: store what devices publish."""

import signal
from argparse import ArgumentParser
from typing import Any

from core import sign_of_life, work
from devices import topics
from devices.ingest.worker import Worker
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Read devices' messages from the broker, store them, and send receipts and alarms back."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "--shards",
            default=f"0-{topics.SHARDS - 1}",
            help="the shards to read, such as 0-31 for one worker and 32-63 for another; "
            "each must have exactly one worker (default: all)",
        )

    def handle(self, *args: Any, shards: str, **options: Any) -> None:
        worker = _SupervisedWorker(topics.parse_shards(shards))
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: worker.stop())
        work.collect_garbage_seldom()
        worker.run()


class _SupervisedWorker(Worker):
    """Gives a sign of life on each turn of its loop."""

    def _step(self) -> None:
        super()._step()
        sign_of_life.give()
