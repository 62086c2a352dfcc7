"""How a process tells `ictal status`, or a container's health check, that it is at work."""

import contextlib
import os
from pathlib import Path


def report_ready() -> None:
    if path := os.environ.get("ICTAL_READY_FILE"):
        with contextlib.suppress(OSError):  # a full disk is no reason not to work
            Path(path).touch()
