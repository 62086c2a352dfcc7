"""`ictal watchdog`: do the work that Celery leaves undone, and run the periodic jobs."""

import signal
from contextlib import suppress
from typing import Any

from core import work
from operations.management.base import IctalCommand
from operations.watchdog import Watchdog, every_job


class Command(IctalCommand):
    help = "Look every second for overdue work, and do it if Celery does not."

    def handle(self, *args: Any, **options: Any) -> None:
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        watchdog = Watchdog(every_job())
        work.collect_garbage_seldom()
        with suppress(KeyboardInterrupt):
            watchdog.run()
