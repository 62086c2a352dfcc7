"""Programs that only the tests need, fetched from conda-forge into the virtual environment.

`python -m tests.programs` fetches them all, as `.ci/run` does.
"""

import asyncio
import fcntl
import os
import shutil
import subprocess
import sys
from pathlib import Path

from operations.launcher.programs import install

FOLDER = Path(sys.prefix) / "programs"
#: Traefik is the version that docker-compose.yml runs.
VERSIONS = {"ntfy": "2.*", "traefik": "3.7.*", "docker-compose": ">=2", "micropython": "1.*"}


def find(name):
    """The path of a program that was fetched or is installed, or else None."""
    return _fetched(name) or shutil.which(name)


def fetch(name):
    """The path of a program, fetched now if need be, or None if that fails.

    One that is installed is not used, since Debian's and PyPI's `ntfy` may be another program.
    """
    if not _fetched(name):
        # In a process of its own, since the solver's threads would outlive the job.
        subprocess.run([sys.executable, "-P", __file__, name], timeout=150)
    return _fetched(name)


def _fetched(name):
    prefix = FOLDER / name
    return str(prefix / "bin" / name) if (prefix / "complete").exists() else None


async def _install(names):
    for name in names:
        if _fetched(name):
            continue
        print(f"Fetching {name} into {FOLDER}", flush=True)
        await install([f"{name} {VERSIONS[name]}"], FOLDER / name)
        (FOLDER / name / "complete").touch()
    shutil.rmtree(FOLDER / "downloads", ignore_errors=True)


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    with (FOLDER / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        asyncio.run(_install(sys.argv[1:] or VERSIONS))
    os._exit(0)  # the solver's native threads can crash the interpreter's shutdown
