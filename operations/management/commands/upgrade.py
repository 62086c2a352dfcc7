"""`ictal upgrade`: bring the database up to this version, after a backup."""

from typing import Any

from django.core.management.base import BaseCommand

from operations import upgrade


class Command(BaseCommand):
    help = "Back the database up and migrate it, if it needs it. `ictal up` does this by itself."
    requires_system_checks = []

    def handle(self, *args: Any, **options: Any) -> None:
        upgrade.migrate(self.stdout.write)
