"""What a test commits is gone before the next one."""

from concurrent.futures import ThreadPoolExecutor
from datetime import date

import psycopg
from django.contrib.auth.models import Permission
from django.db import connection

from devices.storage import partitions
from patients.models import Patient
from tests.database import FIXED_TABLES, empty_tables
from tests.servers import wait_for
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


def test_emptying_gives_way_to_a_request_that_it_would_deadlock_with(
    transactional_db, patient, settings
):
    def finish(request):
        wait_for(lambda: request.execute("SELECT 1 FROM pg_locks WHERE NOT granted").rowcount)
        request.execute("SELECT 1 FROM alerts_alert")
        request.commit()

    with psycopg.connect(settings.DATABASE_URL) as request, ThreadPoolExecutor(1) as thread:
        request.execute("SELECT 1 FROM patients_patient")
        finishing = thread.submit(finish, request)
        empty_tables()
        finishing.result()
    assert not Patient.objects.exists()
