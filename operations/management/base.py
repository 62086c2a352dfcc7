"""The base class of Ictal's commands."""

from django.core.management.base import BaseCommand


class IctalCommand(BaseCommand):
    """A command that skips Django's system checks, which would import every page."""

    requires_system_checks = []

    def say(self, line: str) -> None:
        """Print a line at once, even into a pipe, for a command that keeps running."""
        self.stdout.write(line)
        self.stdout.flush()
