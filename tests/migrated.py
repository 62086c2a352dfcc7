"""A Postgres data folder that is migrated once in a run, and copied for workers and stacks.

Making one takes about six seconds of processor time, and copying it a tenth of a second. The tests
of `ictal up`, the demo, Compose and upgrades still begin with nothing.
"""

import fcntl
import os
import shutil
import subprocess
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from operations.launcher.ports import free_port
from operations.launcher.postgres import Postgres
from operations.launcher.stack import ictal_command
from tests.servers import running

#: Names the folder that the workers of one run share. No later run uses it, so it is never stale.
_SHARED = "ICTAL_TEST_RUN_FOLDER"


def pytest_configure(config):
    if not hasattr(config, "workerinput"):
        os.environ[_SHARED] = folder = tempfile.mkdtemp(prefix="ictal-test-run-")
        config.add_cleanup(lambda: shutil.rmtree(folder, ignore_errors=True))


@dataclass(frozen=True)
class Migrated:
    """The data of a stopped server, whose database `ictal` is as `ictal upgrade` left it."""

    folder: Path
    password = "throwaway"

    def copy_to(self, folder):
        return shutil.copytree(self.folder, folder)

    def give_to(self, home):
        """Make a new home, in which `ictal up` finds nothing to migrate."""
        home.path.mkdir(mode=0o700, parents=True, exist_ok=True)
        home.write("secrets", {"postgres": self.password})
        self.copy_to(home.path / "postgres")


@pytest.fixture(scope="session")
def migrated():
    shared = Path(os.environ[_SHARED])
    with (shared / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not (folder := shared / "postgres").exists():
            # It gets its name only when whole, so that no worker copies a failed attempt.
            _migrate_in(Path(tempfile.mkdtemp(dir=shared))).rename(folder)
    return Migrated(folder)


def _migrate_in(folder):
    server = Postgres(folder / "data", free_port(), Migrated.password, throwaway=True)
    env = os.environ | {"ICTAL_HOME": str(folder / "home"), "DATABASE_URL": server.url()}
    # A warning from a migration is a failure, as one from a test is.
    env |= {"ICTAL_SECRET_KEY": "throwaway", "PYTHONWARNINGS": "error"}
    with running(server.process(folder / "log"), server.answers) as process:
        server.open(process)
        result = subprocess.run(ictal_command("upgrade"), env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return server.folder
