"""Emptying the database between tests, while a late request is still using it."""

from concurrent.futures import ThreadPoolExecutor

import psycopg

from patients.models import Patient
from tests.database import empty_tables
from tests.servers import wait_for


def test_it_gives_way_to_a_request_that_it_would_deadlock_with(transactional_db, patient, settings):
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
