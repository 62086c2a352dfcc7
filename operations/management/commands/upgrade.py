"""`ictal upgrade`: bring the database up to this version, after a backup."""

from typing import Any

from operations import upgrade
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Back the database up and migrate it, if it needs it. `ictal up` does this by itself."

    def handle(self, *args: Any, **options: Any) -> None:
        upgrade.migrate(self.stdout.write)
