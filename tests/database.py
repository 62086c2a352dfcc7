"""Django's test database, in the throwaway Postgres, and how it is emptied between tests."""

import os
import uuid

import psycopg
import pytest
from django.conf import settings
from django.db import OperationalError, connection, transaction
from django.test import TransactionTestCase
from psycopg.sql import SQL, Identifier

from operations.launcher.ports import LOOPBACK
from tests.servers import wait_for

#: Migrating fills these, and no test changes them.
FIXED_TABLES = {"auth_permission", "django_content_type", "django_migrations"}
_DAY_TABLES = r"SELECT tablename FROM pg_tables WHERE tablename ~ '^devices_window_\d{8}$'"


@pytest.fixture(scope="session")
def django_db_modify_db_settings(postgres):
    """pytest-django's hook. Commands that a test runs as processes share its database."""
    address = {"HOST": LOOPBACK, "PORT": postgres.port, "USER": "ictal"}
    settings.DATABASES["default"].update(address, PASSWORD=postgres.password)
    url = _new_database(postgres, "test_ictal", copy_of="migrated")
    settings.DATABASE_URL = os.environ["DATABASE_URL"] = url
    os.environ["ICTAL_SECRET_KEY"] = settings.SECRET_KEY
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(TransactionTestCase, "_fixture_teardown", lambda _: empty_tables())
        yield


@pytest.fixture(scope="session")
def django_db_keepdb():
    """The database is already migrated, and the whole server is thrown away afterwards."""
    return True


def empty_tables():
    """Undo what a `transactional_db` test committed, in place of Django's `flush`.

    `flush` makes new files for every table and index, and then the permissions again, which takes
    longer than most tests. It also leaves behind the tables that a test made for days of windows.
    """
    wait_for(_try_to_empty_tables)


def _try_to_empty_tables():
    """A late request may hold one table and want another, so this gives way before a deadlock."""
    try:
        _delete_every_row()
    except OperationalError as error:
        if not isinstance(error.__cause__, psycopg.errors.LockNotAvailable):
            raise
        return False
    return True


def _delete_every_row():
    with transaction.atomic(), connection.cursor() as cursor:
        cursor.execute("SET LOCAL lock_timeout = '200ms'")
        cursor.execute(_DAY_TABLES)
        for (table,) in cursor.fetchall():
            cursor.execute(f"DROP TABLE {table}")
        tables = sorted(set(connection.introspection.table_names(cursor)) - FIXED_TABLES)
        cursor.execute(f"LOCK {', '.join(tables)}")  # waits for whoever is still writing
        cursor.execute("SET LOCAL session_replication_role = replica")  # skips foreign keys
        cursor.execute(";".join(f"DELETE FROM {table}" for table in tables))


@pytest.fixture
def empty_database(postgres):
    """The URL of a new database with no tables."""
    return _new_database(postgres, f"empty_{uuid.uuid4().hex}", copy_of="template1")


@pytest.fixture
def migrated_database(postgres):
    """The URL of a new database that holds only what migrating makes."""
    return _new_database(postgres, f"migrated_{uuid.uuid4().hex}", copy_of="migrated")


def _new_database(postgres, name, copy_of):
    create = SQL("CREATE DATABASE {} TEMPLATE {}").format(Identifier(name), Identifier(copy_of))
    with psycopg.connect(postgres.url("postgres"), autocommit=True) as server:
        server.execute(create)
    return postgres.url(name)
