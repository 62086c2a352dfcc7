"""The figures of a patient's history, and the pages that show them."""

from datetime import UTC, date, datetime, timedelta

import pytest
from django.db import connection
from django.test.utils import CaptureQueriesContext
from django.urls import reverse

from devices import credentials
from operations.demo import past
from operations.demo.past import COURSES
from patients.models import Patient
from portal.clinic import home
from portal.history import History, Summary
from tests.portal.records import NOW, episode

pytestmark = pytest.mark.usefixtures("clock")

MOST_QUERIES = dict.fromkeys(["record", "history", "report"], 20)
MOST_QUERIES |= {"home": 22, "patients": 13, "episodes": 7, "episode": 16}


def utc(month, day, hour, minute=0):
    return datetime(2026, month, day, hour, minute, tzinfo=UTC)


def spring(patient):
    return History(patient).between(date(2026, 3, 1), date(2026, 4, 10))


def test_days_are_the_patients_own_and_statuses_stay_apart(patient):
    episode(patient, utc(3, 31, 21, 59))
    for status in ("confirmed", "rejected", "unsure", "unreviewed"):
        episode(patient, utc(3, 31, 22), status=status)
    episode(patient, utc(4, 2, 1), drill=True)
    march, april = spring(patient).months
    assert march.counts == {"confirmed": 1, "rejected": 0, "unsure": 0, "unreviewed": 0}
    assert set(april.counts.values()) == {1}
    assert (april.unsettled, april.rate) == (2, 3)
    summary = Summary(History(patient))
    assert [summary.by_hour[hour, "confirmed"] for hour in (0, 23)] == [1, 1]
    assert summary.last_seizure.onset == utc(3, 31, 22)


def test_monitored_time_is_true_across_a_clock_change_and_a_fault(patient):
    patient.watches.create(starts=utc(3, 28, 11), ends=utc(3, 30, 4))
    patient.watches.create(starts=utc(4, 10, 4), ends=NOW)
    blind = {"since": utc(3, 29, 1), "opened_at": utc(3, 29, 2), "clear_since": utc(3, 29, 4)}
    patient.faults.create(kind="not_worn", severity="unprotected", **blind)
    days = {day.first.day: day for day in spring(patient).each_day[26:]}
    hours = [
        (days[n].monitored_seconds / 3600, days[n].seconds / 3600) for n in (27, 28, 29, 30, 10)
    ]
    assert hours == [(0, 24), (12, 24), (20, 23), (6, 24), (6, 12)]


def test_long_seizures_and_clusters_do_not_wait_for_a_review(patient):
    for hour, status in (1, "confirmed"), (9, "unreviewed"), (20, "unsure"), (23, "confirmed"):
        episode(patient, utc(3, 5, hour), 300 if hour == 9 else 299, status)
    episode(patient, utc(3, 20, 1))
    episode(patient, utc(3, 20, 2))
    episode(patient, utc(3, 20, 3), 400, "rejected")
    episode(patient, utc(3, 20, 4), 400, "unreviewed", source="help")
    record = spring(patient)
    assert [entry.onset for entry in record.long] == [utc(3, 5, 9)]
    assert [cluster.count for cluster in record.clusters] == [4]


def test_each_medicine_change_gets_the_rate_that_followed_it(patient):
    add = patient.medicines.create
    add(name="Lamotrigine", dose="50 mg", starts=date(2026, 1, 1), ends=date(2026, 3, 10))
    add(name="lamotrigine", dose="100 mg", starts=date(2026, 3, 11))
    add(name="Valproate", dose="1 g", starts=date.min, ends=date(2026, 3, 25))
    add(name="Clobazam", dose="5 mg", starts=date(2026, 3, 26), ends=date.max)
    for day in (2, 10, 11):
        episode(patient, utc(3, day, 12))
    treatments = reversed(Summary(History(patient), date(2026, 3, 1)).treatments)
    assert [(t.change.text, t.period.days, t.period.rate) for t in treatments] == [
        ("Lamotrigine started, 50 mg", 69, 60 / 69),
        ("lamotrigine changed to 100 mg", 15, 2),
        ("Clobazam started, 5 mg; Valproate stopped", 16, 0),
    ]


def test_a_response_time_counts_once_for_each_episode_that_alerted(patient):
    def alert(of, state, after=0, answered=None, **fields):
        raised = of.onset + timedelta(seconds=after)
        heard = answered and of.onset + timedelta(seconds=answered)
        times = {"created_at": raised, "acknowledged_at": heard}
        of.alerts.create(patient=patient, kind="seizure", state=state, **times, **fields)

    alert(twice := episode(patient, ago=9), "replaced")
    alert(twice, "closed", after=300, answered=320)
    alert(episode(patient, ago=8), "unanswered")
    for state in ("cancelled", "silenced", "grace"):
        alert(episode(patient), state)
    alert(episode(patient, drill=True), "closed", answered=5, drill=True)
    assert spring(patient).responses == [320, None]


def test_home_ranks_by_need_and_agrees_with_the_history(client, patient, doctor, outsider):
    others = {}
    for name in ("Better", "Long", "New", "Diarist", "Worse"):
        enrolled = NOW - timedelta(10 if name in ("New", "Diarist") else 99)
        others[name] = Patient.objects.create(name=name, created_at=enrolled)
        others[name].team.create(user=doctor, role="doctor")
    for name, ago in ("Better", 40), ("New", 1), ("New", 3), ("Diarist", 70), ("Worse", 5):
        episode(others[name], ago=ago)
    episode(others["Long"], seconds=300, status="unreviewed")
    # Either side of the midnight that begins Ama's last 30 days.
    episode(patient, utc(3, 11, 22, 59))
    episode(patient, utc(3, 11, 23))
    patient.watches.create(starts=NOW - timedelta(40), ends=NOW - timedelta(20))

    needs = {need.patient.name: need for need in home.by_need(doctor, NOW)}
    assert list(needs)[:2] == ["Long", "Worse"]
    assert "Other" not in needs
    assert (needs["New"].trend.before, needs["Diarist"].trend.before.seizures) == (None, 0)
    client.force_login(doctor)
    line = next(n for n in client.get("/admin/").context["rows"] if n.patient == patient)
    page = client.get(reverse("admin:patients_patient_seizures", args=[patient.pk])).context
    for trend in line.trend, page["summary"].trend:
        assert (trend.recent.seizures, trend.before.seizures) == (1, 1)
        assert trend.recent.monitored == pytest.approx(9.5 / 29.5, abs=0.002)


def test_a_fall_is_not_good_news_while_something_else_could_explain_it(client, patient, doctor):
    def is_green():
        text = client.get(reverse("admin:patients_patient_seizures", args=[patient.pk])).text
        assert "down from 1" in text
        return 'class="better"' in text

    client.force_login(doctor)
    episode(patient, ago=40)
    assert not is_green(), "the device was not worn"
    patient.watches.create(starts=NOW - timedelta(60), ends=NOW)
    assert is_green()
    episode(patient, status="unreviewed")
    assert not is_green()


@pytest.mark.parametrize("query", ["months=7", "month=March", "month=2026-13"])
def test_a_bad_span_is_refused(client, patient, doctor, query):
    client.force_login(doctor)
    address = reverse("admin:patients_patient_seizures", args=[patient.pk])
    assert client.get(f"{address}?{query}").status_code == 400


@pytest.mark.slow
def test_query_counts_are_pinned_and_do_not_grow_with_the_record(client, patient, doctor):
    def counts():
        latest = patient.episodes.filter(device__isnull=False).first()
        paths = {
            "home": "/admin/",
            "patients": "/admin/patients/patient/",
            "record": f"/admin/patients/patient/{patient.pk}/change/",
            "history": f"/admin/patients/patient/{patient.pk}/seizures/?months=60",
            "episodes": "/admin/detection/episode/",
            "episode": f"/admin/detection/episode/{latest.pk}/change/?queue=all",
            "report": f"/api/v1/patients/{patient.pk}/report.pdf",
        }
        found = {}
        for name, path in paths.items():
            client.get(path)  # the first look is also written to the audit trail
            with CaptureQueriesContext(connection) as queries:
                assert client.get(path).status_code == 200
            found[name] = len(queries)
        return found

    client.force_login(doctor)
    device, _ = credentials.issue(patient, "Wrist")
    episode(patient, ago=0.1, device=device)
    episode(patient, ago=0.2).reviews.create(role="family", verdict="confirmed", notes="a " * 300)
    Patient.objects.create(name="Second").team.create(user=doctor, role="doctor")
    few = counts()
    assert not {name: count for name, count in few.items() if count > MOST_QUERIES[name]}

    patient.simulated, patient.created_at = True, NOW
    past.write(device, COURSES[1])
    for n in range(5):
        other = Patient.objects.create(name=f"Other {n}", time_zone=f"Etc/GMT+{n}")
        other.team.create(user=doctor, role="doctor")
        episode(other)
    assert patient.episodes.count() > 40
    assert counts() == few


def test_a_month_that_began_before_enrolment_does_not_look_calm(client, patient, doctor):
    patient.created_at = utc(3, 29, 22)
    patient.save()
    patient.watches.create(starts=patient.created_at, ends=NOW)
    client.force_login(doctor)
    page = client.get(reverse("admin:patients_patient_seizures", args=[patient.pk]))
    assert [month.basis for month in page.context["charts"].monthly] == ["unmonitored", ""]
    assert "too early to compare" in page.text
