"""What a test commits is gone before the next one."""

from datetime import date

from django.contrib.auth.models import Permission
from django.db import connection

from devices.storage import partitions
from tests.database import FIXED_TABLES, empty_tables
from tests.stored_data import fill


def tables_with_rows():
    with connection.cursor() as cursor:
        tables = connection.introspection.table_names(cursor)
        return {name for name in tables if cursor.execute(f"SELECT FROM {name} LIMIT 1").rowcount}


def test_emptying_leaves_only_what_migrating_made(transactional_db):
    assert tables_with_rows() == FIXED_TABLES
    permissions = Permission.objects.count()
    fill()
    partitions.create(date(2030, 1, 1))
    assert {"devices_window", "detection_clippart", "auth_user"} <= tables_with_rows()

    empty_tables()
    assert tables_with_rows() == FIXED_TABLES
    assert partitions.attached_days() == []
    assert Permission.objects.count() == permissions
