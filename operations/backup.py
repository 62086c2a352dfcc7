"""Making and restoring backups.

A backup is one tar file, with `manifest.json` and a `database.dump` in pg_dump's custom format. The
manifest carries the secret key, without which links already sent would stop working.
"""

import io
import json
import os
import shutil
import subprocess
import tarfile
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import psycopg
from django.conf import settings
from django.utils import timezone
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from biosignals.errors import BadInput
from core.home import Home
from core.version import version
from operations.launcher import programs

FORMAT = 1
MANIFEST, DUMP = "manifest.json", "database.dump"
MANIFEST_BYTES = 100_000
_DRAFT_PREFIX = ".ictal-"
_ABANDONED_SECONDS = 12 * 3600


@dataclass(frozen=True)
class Manifest:
    """Which version of Ictal made a backup, when, and with which secret key."""

    version: str
    created: str
    secret_key: str = field(repr=False)


def dated_path(stem: str, folder: Path | None = None) -> Path:
    """A name for a new backup, by default in the home's `backups` folder."""
    if folder is None:
        folder = settings.ICTAL_HOME / "backups"
        with suppress(OSError):  # `create` will report a folder that cannot be written.
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            home = folder.parent.stat()
            # After a backup made with `sudo`, the home's owner must still be able to write here.
            os.chown(folder, home.st_uid, home.st_gid)
    return folder / f"{stem}-{timezone.now():%Y%m%d-%H%M%S}.tar"


def create(path: Path, database_url: str, secret_key: str) -> None:
    """Back up a database, which may be in use, to a file that only its owner can read."""
    if path.exists():
        raise BadInput(f"{path} already exists. Choose another name.")
    manifest = {
        "format": FORMAT,
        "ictal": version(),
        "created": timezone.now().isoformat(),
        "secret_key": secret_key,
    }
    try:
        with tempfile.TemporaryDirectory(dir=path.parent, prefix=_DRAFT_PREFIX) as folder:
            dump, draft = Path(folder, DUMP), Path(folder, "draft")
            _run("pg_dump", database_url, "--format=custom", "--compress=1", f"--file={dump}")
            draft.touch(0o600)
            with draft.open("wb") as file:
                with tarfile.open(fileobj=file, mode="w") as archive:
                    _add_json(archive, MANIFEST, manifest)
                    archive.add(dump, DUMP)
                file.flush()
                os.fsync(file.fileno())
            draft.rename(path)
    except OSError as error:
        raise BadInput(f"{path} cannot be written: {error.strerror}.") from error


def note_success() -> None:
    """Record that a backup was made just now, for `ictal doctor`."""
    with suppress(OSError):  # With DATABASE_URL set, there may be no home.
        Home(settings.ICTAL_HOME).write("last-backup", {"at": time.time()})


def remove_abandoned_drafts(folder: Path) -> None:
    """Remove what backups that were killed long ago have left behind."""
    for draft in folder.glob(f"{_DRAFT_PREFIX}*"):
        if (draft / DUMP).exists() and time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
            shutil.rmtree(draft, ignore_errors=True)


def _add_json(archive: tarfile.TarFile, name: str, content: dict[str, Any]) -> None:
    data = json.dumps(content, indent=2).encode()
    member = tarfile.TarInfo(name)
    member.size, member.mode = len(data), 0o600
    archive.addfile(member, io.BytesIO(data))


def read_manifest(path: Path) -> Manifest:
    """Read a backup's manifest. Raises `BadInput` if the backup is damaged or too new."""
    try:
        with tarfile.open(path) as archive:
            manifest = json.loads(_member(archive, MANIFEST).read(MANIFEST_BYTES))
            _member(archive, DUMP)
        newer = manifest["format"] > FORMAT
        known = Manifest(*(str(manifest[key]) for key in ("ictal", "created", "secret_key")))
    except OSError as error:
        raise BadInput(f"{path} cannot be read: {error.strerror or error}.") from error
    except (tarfile.TarError, EOFError, KeyError, TypeError, ValueError) as error:
        raise BadInput(f"{path} is not an Ictal backup, or has been cut short.") from error
    if newer:
        raise BadInput(f"{path} was made by Ictal {known.version}. Upgrade to restore it.")
    return known


def restore(path: Path, database_url: str) -> None:
    """Load a backup into a database that has no tables, in one transaction."""
    try:
        with psycopg.connect(database_url) as connection:
            tables = connection.execute("SELECT 1 FROM pg_tables WHERE schemaname = 'public'")
            occupied = tables.rowcount
    except psycopg.OperationalError as error:
        raise BadInput(f"Postgres cannot be used: {str(error).splitlines()[0]}") from error
    if occupied:
        raise BadInput(
            "This database is not empty, and a restore never overwrites anything. "
            "Restore into a new ICTAL_HOME or an empty database."
        )
    with tarfile.open(path) as archive:
        options = ["--single-transaction", "--no-owner", "--no-privileges"]
        _run("pg_restore", database_url, *options, source=_member(archive, DUMP))


def _member(archive: tarfile.TarFile, name: str) -> IO[bytes]:
    if not (file := archive.extractfile(name)):
        raise KeyError(name)
    return file


def _run(program: str, database_url: str, *options: str, source: IO[bytes] | None = None) -> None:
    # The password goes in the environment, since every user can read a command line.
    address: dict[str, Any] = conninfo_to_dict(database_url)
    env = dict(os.environ, PGPASSWORD=address.pop("password", os.environ.get("PGPASSWORD", "")))
    command = [str(programs.postgres_folder() / program), "--no-password", *options]
    command.append(f"--dbname={make_conninfo(**address)}")
    with tempfile.TemporaryFile() as errors:
        child = subprocess.Popen(command, env=env, stdin=subprocess.PIPE, stderr=errors)
        assert child.stdin
        # If the program stops reading, its error message below says why.
        with suppress(BrokenPipeError), child.stdin:
            shutil.copyfileobj(source or io.BytesIO(), child.stdin)
        if child.wait():
            errors.seek(0)
            cause = errors.read(2000).decode(errors="replace").strip().partition("\n")[0]
            raise BadInput(cause or f"{program} was stopped.")
