"""The folder that holds one installation's state, and the settings that are read before Django's.

`ictal up` records there where its servers listen, which is how every other command finds them.
"""

import fcntl
import json
import os
import secrets
import shlex
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from dotenv import load_dotenv

from biosignals.errors import BadInput


@dataclass(frozen=True)
class Home:
    """An `ICTAL_HOME`. Only `claimed` and the methods that say so write anything."""

    path: Path

    @classmethod
    def from_environment(cls) -> "Home":
        data = os.environ.get("XDG_DATA_HOME") or "~/.local/share"
        path = os.environ.get("ICTAL_HOME") or f"{data}/ictal"
        return cls(Path(path).expanduser().absolute())

    @property
    def demo(self) -> "Home":
        return Home(self.path / "demo")

    @property
    def logs(self) -> Path:
        return self.path / "logs"

    @property
    def bluetooth(self) -> Path:
        """The Bluetooth bridge's remembered devices and its spool."""
        return self.path / "bluetooth"

    @property
    def siren_marker(self) -> Path:
        """The file that exists while some patient's siren is this machine's own speaker."""
        return self.path / "siren.wanted"

    @property
    def lock(self) -> Path:
        """The file that `ictal up` keeps locked for as long as it lives."""
        return self.path / "up.lock"

    def command_line(self, arguments: str) -> str:
        """What to type, in any terminal, to run an `ictal` command on this home."""
        program = shlex.quote(str(Path(sys.executable).with_name("ictal")))
        return f"ICTAL_HOME={shlex.quote(str(self.path))} {program} {arguments}"

    def in_use(self) -> "Home":
        """This home, or its running demo's if this one has never been used for real."""
        return self.demo if not self.read("secrets") and self.demo.is_running() else self

    def is_running(self) -> bool:
        try:
            with self.lock.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
        except OSError:
            return False
        return False

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """Create the home, and be the only process that runs its servers."""
        try:
            self.path.mkdir(mode=0o700, parents=True, exist_ok=True)
            self.logs.mkdir(mode=0o700, exist_ok=True)
            file = self.lock.open("a+")
        except OSError as error:
            raise BadInput(f"ICTAL_HOME {self.path} cannot be used: {error.strerror}.") from error
        with file:
            # This tries more than once, because `is_running` holds the lock for an instant.
            for _ in range(20):
                with suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(0.05)
            else:
                raise BadInput(
                    f"Ictal is already running in {self.path} (pid {self.lock.read_text()}). "
                    "Stop it, or choose another ICTAL_HOME."
                )
            file.truncate(0)
            print(os.getpid(), end="", file=file, flush=True)
            yield

    def secrets(self) -> dict[str, str]:
        """The secret key and the servers' passwords, generated and written on first use."""
        stored = self.read("secrets")
        names = ("secret_key", "postgres", "redis", "mqtt")
        complete = {name: secrets.token_urlsafe(48) for name in names} | stored
        if complete != stored:
            self.write("secrets", complete)
        return complete

    def read(self, name: str) -> dict[str, Any]:
        """One of the home's small JSON files; empty if it is not there for this user."""
        path = self.path / f"{name}.json"
        try:
            return json.loads(path.read_text())
        except OSError:
            return {}
        except ValueError as error:
            raise BadInput(f"{path} is damaged: {error}.") from error

    def write(self, name: str, content: dict[str, Any]) -> None:
        write_private(self.path / f"{name}.json", json.dumps(content, indent=2))


def write_private(path: Path, text: str) -> None:
    """Replace a file in one step. Only the owner of its folder can read it."""
    draft = path.with_name(f".{path.name}.new")
    draft.unlink(missing_ok=True)
    with open(draft, "x", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if os.geteuid() == 0:
            folder = path.parent.stat()
            os.fchown(file.fileno(), folder.st_uid, folder.st_gid)
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def load_env_files() -> None:
    """Add `./.env`, then the home's `.env`, to the environment. What is already set wins."""
    _load(Path(os.environ.get("ICTAL_ENV_FILE") or ".env"))
    _load(Home.from_environment().path / ".env")


def _load(path: Path) -> None:
    if not os.access(path, os.R_OK) or not path.is_file():
        return
    try:
        load_dotenv(path, encoding="utf-8-sig", interpolate=False)
    except UnicodeDecodeError as error:
        raise BadInput(f"{path} must be saved as UTF-8 text.") from error


def port_setting(name: str) -> int | None:
    """The port that an environment variable names, if it is set."""
    text = os.environ.get(name, "").strip()
    if not text:
        return None
    if not (text.isascii() and text.isdigit() and 0 < int(text) < 65536):
        raise BadInput(f"{name} must be a port number from 1 to 65535, not {text!r}.")
    return int(text)
