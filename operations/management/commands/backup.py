"""`ictal backup`: copy everything that Ictal has stored into one file."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from core.home import Home
from operations import backup
from operations.launcher.stack import postgres_alone
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Write a backup, whether or not Ictal is running. It holds patients' data, unencrypted."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument(
            "path",
            nargs="?",
            type=Path,
            help="a new file or a folder (default: ICTAL_HOME/backups)",
        )

    def handle(self, *args: Any, path: Path | None, **options: Any) -> None:
        home = Home(settings.ICTAL_HOME)
        if not settings.DATABASE_URL and not (home.path / "postgres").exists():
            raise BadInput(f"There is nothing to back up in {home.path}. Set ICTAL_HOME.")
        if path is None or path.is_dir():
            path = backup.dated_path("ictal", path)
        if settings.DATABASE_URL:
            backup.create(path, settings.DATABASE_URL, settings.SECRET_KEY)
        else:
            with home.claimed(), postgres_alone(home) as url:
                backup.create(path, url, settings.SECRET_KEY)
        backup.note_success()
        self.stdout.write(f"Backed up to {path} ({path.stat().st_size / 1e6:.1f} MB).")
