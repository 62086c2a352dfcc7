"""Whether the code and the settings that the loader holds are still those of a new process."""

import json
import os
import sys
import time
from collections.abc import Iterator
from copy import deepcopy
from importlib import import_module
from pathlib import Path
from typing import Any

from django.conf import ENVIRONMENT_VARIABLE, settings

from core import chosen

#: These are looked up at each use, so a forked process can be given other values. The broker's own
#: `MQTT_URL` may differ from that of the others.
REPLACEABLE = frozenset({*chosen.NAMES, "MQTT_URL"})
_PACKAGES = (
    *("alerts", "backend", "biosignals", "core", "detection", "devices"),
    *("ictal_client", "operations", "patients", "portal", "protection"),
)


class Snapshot:
    """Create it before anything is loaded, and call `note_code` afterwards."""

    def __init__(self) -> None:
        self._began = time.time_ns()
        # It is a copy, because Django adds its defaults to some of the values.
        self._settings = deepcopy(_read_settings())
        # The paths are one string, because a process that read thousands of scattered ones would
        # get a copy of each one's page.
        self._files = ""
        self._digest: int | None = None

    def note_code(self) -> None:
        modules = [vars(each).get("__file__") for each in list(sys.modules.values()) if each]
        self._files = "\0".join([*filter(None, modules), *_own_data_files()])
        stamps, now = self._stamps(), time.time_ns()
        # A file that changed during the loading may have been read before that.
        if not any(self._began <= changed_at <= now for changed_at, _ in stamps):
            self._digest = hash(stamps)

    def catch_up(self) -> str:
        """Put the present settings in force. Returns what has changed that cannot be, or ""."""
        # A child compares them, so that the shared pages which that writes to are not copied here.
        reading, writing = os.pipe()
        if not (child := os.fork()):
            try:
                with os.fdopen(writing, "w") as pipe:
                    json.dump(self._differences(), pipe)
            finally:
                os._exit(0)
        os.close(writing)
        with os.fdopen(reading) as pipe:
            # With no answer, as for a wrong setting, an ordinary start will say what is wrong.
            obstacle, values = json.loads(pipe.read() or '["A setting", {}]')
        os.waitpid(child, 0)
        for name, value in values.items():
            setattr(settings, name, value)
        return obstacle

    def _differences(self) -> tuple[str, dict[str, str]]:
        if hash(self._stamps()) != self._digest:
            return "Ictal's code", {}
        environment, before, now = dict(os.environ), self._settings, _read_settings()
        if os.environ != environment:
            return "The file .env", {}
        changed = {name for name in now.keys() | before.keys() if now.get(name) != before.get(name)}
        if fixed := changed - REPLACEABLE:
            return f"The setting {min(fixed)}", {}
        return "", {name: now[name] for name in changed}

    def _stamps(self) -> tuple[tuple[int, int], ...]:
        return tuple(map(_stamp, self._files.split("\0")))


def _read_settings() -> dict[str, Any]:
    """Run the settings modules afresh, as a process that starts would."""
    own = os.environ[ENVIRONMENT_VARIABLE]
    for name in (own, "backend.settings", "backend.settings.base", "backend.settings.environment"):
        sys.modules.pop(name, None)
    return {name: value for name, value in vars(import_module(own)).items() if name.isupper()}


def _own_data_files() -> Iterator[str]:
    """Templates, translations and fitted networks, any of which an import may have read."""
    for package in _PACKAGES:
        for folder, folders, names in os.walk(Path(__file__).parents[3] / package):
            folders[:] = [name for name in folders if name[0] != "." and name != "__pycache__"]
            yield from (f"{folder}/{n}" for n in names if n[0] != "." and not n.endswith(".py"))


def _stamp(path: str) -> tuple[int, int]:
    try:
        found = os.stat(path)  # noqa: PTH116 (thousands of `Path` objects would take memory)
    except OSError:
        return 0, 0
    return found.st_mtime_ns, found.st_size
