"""Migrates the database to this version of Ictal, after backing up whatever it holds."""

from collections.abc import Callable

from django.conf import settings
from django.core.management import call_command
from django.db import connection
from django.db.migrations.executor import MigrationExecutor

from biosignals.errors import BadInput
from core.locks import UPGRADE_KEY
from operations import backup

OUR_APPS = ("patients", "devices", "detection", "alerts", "backend")


def migrate(say: Callable[[str], None]) -> None:
    with connection.cursor() as cursor:
        # Several machines may start at once on one database.
        cursor.execute("SELECT pg_advisory_lock(%s)", [UPGRADE_KEY])
        try:
            _migrate(say)
        finally:
            cursor.execute("SELECT pg_advisory_unlock(%s)", [UPGRADE_KEY])


def _migrate(say: Callable[[str], None]) -> None:
    executor = MigrationExecutor(connection)
    loader = executor.loader
    unknown = set(loader.applied_migrations) - set(loader.disk_migrations)
    if newer := sorted(f"{app}.{name}" for app, name in unknown if app in OUR_APPS):
        raise BadInput(
            f"This database was written by a newer Ictal (it has {newer[-1]}). "
            "Install that version, or restore the backup from before its upgrade."
        )
    if not executor.migration_plan(loader.graph.leaf_nodes()):
        return
    if loader.applied_migrations:
        path = backup.dated_path("before-upgrade")
        say(f"Backing up to {path}, and then upgrading the database.")
        backup.create(path, settings.DATABASE_URL, settings.SECRET_KEY)
    call_command("migrate", interactive=False, verbosity=0)
