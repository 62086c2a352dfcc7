from django.db import connection, transaction

from benchmarks import seizure_cost, statements
from core import sql


def test_every_statement_is_counted_whichever_way_it_is_sent(transactional_db):
    connection.ensure_connection()
    connection.health_check_done, noted = True, []
    with statements.noting(noted.append), transaction.atomic(), connection.cursor() as cursor:
        sql.run("SELECT 1", {})
        cursor.execute("SET LOCAL work_mem = '1MB'; SELECT 2")
    words = sorted(each.split()[0] for each in noted)
    assert words == ["BEGIN", "COMMIT", "SELECT", "SELECT", "SET"]
    assert sum(map(statements.is_control, noted)) == 3


def test_a_seizure_adds_few_statements_until_its_clip_is_whole(transactional_db):
    # What the benchmark adds after this is one statement for each check and each poll.
    with seizure_cost.twilio_and_clock() as (twilio, clock):
        stages = seizure_cost.compare(twilio, clock, seconds=240, step=seizure_cost.WINDOW)
    assert 100 < stages["total"]["statements"] <= 240
