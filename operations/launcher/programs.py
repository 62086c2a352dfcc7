"""Finds Postgres, Redis and Mosquitto: fetched once from conda-forge, or else as installed."""

import asyncio
import fcntl
import functools
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

from biosignals.errors import BadInput
from core.home import Home
from operations.launcher.processes import python_command

# A Postgres data folder is tied to its major version, and Mosquitto 3 drops password files.
PACKAGES = ["postgresql 18.*", "redis-server 8.*", "mosquitto 2.0.*"]
FOLDER = "postgres18-redis8-mosquitto2"
FETCH_SECONDS = 600


def find(name: str) -> Path:
    """The path of `redis-server` or `mosquitto`."""
    for folder in _folders():
        if found := shutil.which(name, path=folder):
            return Path(found)
    raise BadInput(f"{name} could not be fetched and is not installed. Go online, or install it.")


def postgres_folder(major: str | None = None) -> Path:
    """The folder of Postgres's programs: of one major version, if a data folder needs it."""
    for folder in _folders():
        server = shutil.which("postgres", path=folder)
        if server and major in (None, _major_version(server)):
            return Path(server).resolve().parent
    wanted = f"Postgres {major}, which this home's data needs," if major else "Postgres"
    raise BadInput(f"{wanted} could not be fetched and is not installed. Go online, or install it.")


@functools.cache
def _major_version(server: str) -> str:
    answer = subprocess.run([server, "--version"], capture_output=True, text=True).stdout
    return next(iter(re.findall(r"\d+", answer)), "")


@functools.cache
def _folders() -> list[Path]:
    installed = [
        *(Path(folder) for folder in os.get_exec_path()),
        *sorted(Path("/usr/lib/postgresql").glob("*/bin"), reverse=True),
        Path("/usr/sbin"),
        Path("/usr/local/sbin"),
    ]
    prefix = None if os.environ.get("ICTAL_PROGRAMS") == "installed" else _fetched()
    return [prefix / "bin", prefix / "sbin", *installed] if prefix else installed


def _cache_folders() -> list[Path]:
    if chosen := os.environ.get("ICTAL_CACHE"):
        return [Path(chosen).expanduser().absolute()]
    # Under root the servers run as `nobody`, an account that cannot read root's own folders.
    personal = Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser()
    shared = Path("/var/cache") if os.geteuid() == 0 else personal
    return [shared / "ictal", Home.from_environment().path / "cache"]


def _fetched() -> Path | None:
    for cache in _cache_folders():
        prefix = cache / FOLDER
        try:
            if not (prefix / "complete").exists():
                _fetch_once(prefix)
        except subprocess.SubprocessError:
            print("They could not be fetched; looking for installed ones.", file=sys.stderr)
            return None
        except OSError:
            continue
        return prefix
    return None


def _fetch_once(prefix: Path) -> None:
    for folder in (prefix.parent, prefix):
        if not folder.exists():
            folder.mkdir(parents=True, exist_ok=True)
            folder.chmod(0o755)
    with (prefix.parent / "lock").open("w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if (prefix / "complete").exists():
            return
        print(f"Fetching Postgres, Redis and Mosquitto (55 MB) into {prefix}", file=sys.stderr)
        # A child process does this, so that the solver's threads and memory do not outlive it.
        command = python_command(__name__, str(prefix))
        subprocess.run(command, check=True, timeout=FETCH_SECONDS, umask=0o022)


async def install(packages: Sequence[str], prefix: Path) -> None:
    """Install conda-forge's packages. The caller removes the folder `downloads` beside `prefix`."""
    import rattler

    downloads = prefix.parent / "downloads"
    records = await rattler.solve(
        ["conda-forge"],
        packages,
        gateway=rattler.Gateway(cache_dir=downloads / "index"),
        virtual_packages=rattler.VirtualPackage.detect(),
    )
    await rattler.install(records, prefix, cache_dir=downloads / "packages", show_progress=False)


async def _install_servers(prefix: Path) -> None:
    await install(PACKAGES, prefix)
    shutil.rmtree(prefix.parent / "downloads", ignore_errors=True)
    (prefix / "complete").touch()


if __name__ == "__main__":
    try:
        asyncio.run(_install_servers(Path(sys.argv[1])))
    except Exception as error:  # Rattler's errors share no narrower base class.
        sys.exit(f"conda-forge: {error}")
    # Skip the interpreter's shutdown, which the solver's native threads can crash.
    os._exit(0)
