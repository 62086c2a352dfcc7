"""`ictal supervise COMMAND`: run one of Ictal's processes, as each container does."""

import os
from argparse import REMAINDER, ArgumentParser
from typing import Any

from django.conf import settings

from biosignals.errors import BadInput
from core.home import Home
from operations.launcher import container
from operations.launcher.stack import ictal_command
from operations.launcher.supervisor import until_signalled
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Run another `ictal` command, and restart it if it dies or freezes."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("words", nargs=REMAINDER, metavar="COMMAND", help="such as: ingest")

    def handle(self, *args: Any, words: list[str], **options: Any) -> None:
        if not words:
            raise BadInput(f"Give a COMMAND, such as: {', '.join(container.CHOICES)}.")
        if not (name := container.name_of(words)):
            # `docker compose run` passes on any command, and one that ends needs no supervising.
            command = ictal_command(*words)
            os.execv(command[0], command)
        with until_signalled():
            container.run(name, words, Home(settings.ICTAL_HOME), self.say)
