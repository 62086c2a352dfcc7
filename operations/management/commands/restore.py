"""`ictal restore`: load a backup into an empty home or database."""

import os
from argparse import ArgumentParser
from contextlib import nullcontext
from pathlib import Path
from typing import Any

from core.home import Home
from operations import backup
from operations.launcher.stack import postgres_alone
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Restore a backup into a new ICTAL_HOME, or into the empty database at DATABASE_URL."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("path", type=Path, help="a file written by `ictal backup`")

    def handle(self, *args: Any, path: Path, **options: Any) -> None:
        manifest, home = backup.read_manifest(path), Home.from_environment()
        given_url = os.environ.get("DATABASE_URL")
        with home.claimed(), nullcontext(given_url) if given_url else postgres_alone(home) as url:
            backup.restore(path, url)
            home.write("secrets", home.secrets() | {"secret_key": manifest.secret_key})
        self.stdout.write(f"Restored the backup of {manifest.created}. Now start Ictal.")
        self.stdout.write(
            "A backup holds no settings. Set up Twilio, push, the modem, the home network and the "
            "heartbeat again if you used them, and send a test."
        )
        if os.environ.get("ICTAL_SECRET_KEY") not in (None, "", manifest.secret_key):
            self.stdout.write(
                "ICTAL_SECRET_KEY is not the backup's, so logins and links already sent will end. "
                f"To keep them, set it to the secret_key in {home.path / 'secrets.json'}."
            )
