"""How a process tells `ictal status`, or a container's health check, that it is working."""

import os
from contextlib import suppress
from pathlib import Path


def report_ready(ready: bool = True) -> None:
    """Create, or remove, the file that ``ICTAL_READY_FILE`` names, if that is set."""
    if path := os.environ.get("ICTAL_READY_FILE"):
        with suppress(OSError):  # A full disk is no reason to stop working.
            if ready:
                Path(path).touch()
            else:
                Path(path).unlink()
