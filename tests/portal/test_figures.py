"""The screen, the report, the exports and the API give the same figures for an awkward record."""

import csv
import io
import re
from datetime import UTC, date, datetime, timedelta

import pytest
from django.utils.html import strip_tags
from fhir.resources.R4B.bundle import Bundle

from detection.episodes import lifecycle, reviews
from devices import credentials
from patients.models import Patient
from portal.history import History, Summary, awaiting_review
from tests.portal.records import NOW, episode, pdf_pages

pytestmark = pytest.mark.usefixtures("clock")

TODAY = date(2026, 4, 10)


def ago(days):
    return TODAY - timedelta(days)


def change_dose(patient, *days_ago):
    """One medicine, taken since long ago, whose dose changed on each of these days."""
    starts = [ago(days) for days in (9000, *days_ago)]
    for number, (first, following) in enumerate(zip(starts, [*starts[1:], None], strict=True)):
        ends = following and following - timedelta(1)
        patient.medicines.create(name="Lamotrigine", dose=f"{number} mg", starts=first, ends=ends)


def seizures(patient, days_ago, **fields):
    return [episode(patient, ago=days, **fields) for days in days_ago]


def latest_change(patient):
    return Summary(History(patient)).treatments[0]


@pytest.fixture
def read(client, doctor, patient):
    """``read("history")`` is the text of that page, and ``read("report.pdf")`` that download."""
    pages = {
        "home": "/admin/",
        "history": f"/admin/patients/patient/{patient.pk}/seizures/",
        "list": "/admin/detection/episode/",
        "month": f"/patient/{patient.pk}/history/",
    }
    client.force_login(doctor)

    def fetch(name, **query):
        answer = client.get(pages.get(name, f"/api/v1/patients/{patient.pk}/{name}"), query)
        assert answer.status_code == 200
        data = answer.getvalue()
        if name == "report.pdf":
            return " ".join(pdf_pages(data))
        if name.endswith(".csv"):
            return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"), newline="")))
        if name == "fhir.json":
            bundle = Bundle.model_validate_json(data).model_dump(mode="json")
            assert not re.search(rb'null|""|\[]|\{}', data), "FHIR allows no empty value"
            return [entry["resource"] for entry in bundle["entry"]]
        if name in pages:
            fetch.html = answer.text
            return " ".join(strip_tags(answer.text.replace("><", "> <")).split())
        return answer.json()

    return fetch


@pytest.fixture
def awkward(patient, parent, clock):
    """80 seizures before a change 100 days ago, and 19 since, with much that must not count."""
    patient.date_of_birth, patient.record_number = date(2015, 3, 2), "MRN-7"
    patient.diagnosis = "Dravet syndrome"
    patient.save()
    patient.watches.create(starts=patient.created_at, ends=NOW)
    change_dose(patient, 100)
    seizures(patient, range(102, 342, 3))
    seizures(patient, (90, 70, 50, 40))
    diary = {"source": "diary", "type": "absence"}
    episode(patient, ago=2, seconds=10, count=12, timing="day", injury="Cut lip", **diary)
    episode(patient, ago=6, seconds=300, count=2, triggers=["fever"], **diary)
    filmed = episode(patient, datetime(2026, 3, 31, 22, 30, tzinfo=UTC))  # It is April in Berlin.
    filmed.attachments.create(media_type="video/mp4", size=1)
    filmed.rescue_doses.create(medicine="Midazolam", dose="10 mg", given_at=filmed.end)
    episode(patient, ago=4, status="unreviewed")
    episode(patient, ago=5, status="rejected")
    episode(patient, ago=1, drill=True)
    episode(patient, ago=0.5, timing="undated", source="upload")
    lifecycle.withdraw(lifecycle.call_for_help(patient, parent), parent)
    for days, kind in (2, "seizure_free"), (3, "seizure_free"), (3, "missed_dose"):
        patient.day_notes.create(day=ago(days), kind=kind)


@pytest.mark.usefixtures("awkward")
def test_every_view_of_a_record_agrees(read):
    screen = read("history")
    (first,) = re.findall(r'report\.pdf\?first=([\d-]+)"', read.html)
    pdf, api = read("report.pdf", first=first), read("history/", first=first)
    rows, fhir = read("episodes.csv", first=first), read("fhir.json", first=first)
    home, month = read("home"), read("month")

    final = [r for r in fhir if r.get("status") == "final" and "component" in r]
    assert sum(r["component"][0]["valueInteger"] for r in final) == api["period"]["seizures"] == 99
    assert sum(int(row["count"]) for row in rows if row["status"] == "confirmed") == 99
    assert api["period"]["types"] == {"tonic-clonic": 85, "absence": 14}
    for text in screen, pdf:
        assert "99 in 345 days; 100% monitored; not counting 1 unreviewed or unsure" in text
        assert "With no date, and in no figure: 1 event." in text
        assert "1 day marked free of seizures; 1 missed dose." in text
        assert all(fact in text for fact in ("2 Mar 2015", "MRN-7", "Dravet syndrome"))
        assert api["treatments"][0]["comparisons"][0]["change"] in text
        assert api["hours_of_risk"]["finding"] in text
        assert "Median 1 min" in text

    trend = api["trend"]
    assert (trend["recent"]["seizures"], trend["before"]["seizures"]) == (15, 2)
    assert all("15 ▲ up from 2 not counting 1 unreviewed" in text for text in (screen, home))
    assert "Seizures, last 30 days 15 2 in the 30 days before" in pdf
    assert "Seizures 15 Undecided 1 Not real 1 Monitored 100%" in month
    assert "April 2026 15 0 1 1 100%" in pdf and "Apr 2026 15 0 1 1 100%" in screen
    assert list(api["months"][-1]["counts"].values()) == [15, 0, 1, 1]
    assert all("2 days ago" in text for text in (screen, home, month))
    assert "Days since the last seizure 2 8 Apr 2026 Seizures" in pdf

    assert "2 of 5 minutes or more, and 1 cluster " in screen
    assert re.findall(r"not yet settled: (\d+)", pdf) == ["2", "1"]
    assert [c["count"] for c in api["clusters"]] == [12]
    assert [r["valueInteger"] for r in fhir if "hasMember" in r] == [12]
    assert (sum(api["by_hour"]), api["untimed"], api["undated"]) == (87, 12, 1)


@pytest.mark.usefixtures("awkward")
def test_lists_and_exports_carry_what_the_diary_says(read):
    month, pdf, fhir = read("month"), read("report.pdf"), read("fhir.json")
    assert "Wed 8 Apr 12 × absence, 10 s each · Injury: Cut lip" in month
    assert "Triggers: fever" in month and "Rescue dose: Midazolam 10 mg · Video" in month
    assert "Call for help" in month and "Withdrawn" in month
    assert "Wed 8 Apr Marked free, but an event is recorded" in month
    assert "8 Apr 2026 10 s each 12 × absence confirmed" in pdf and "confirmed video" in pdf

    listed = read("list")
    assert "08 Apr 2026 Ama confirmed 12 × absence" in listed
    assert all(words in listed for words in ("Date unknown", "withdrawn", "video"))

    rows = read("episodes.csv")
    assert list(rows[0]).index("simulated") == 19, "new columns come after the released ones"
    vague = [(r["timing"], r["onset"], r["alarm"], r["end"]) for r in rows if r["timing"] != "time"]
    assert vague == [("day", "2026-04-08", "", ""), ("undated", "", "", "")]
    assert [row["source"] for row in rows if row["withdrawn"] == "True"] == ["help"]
    assert [row["contradicted"] for row in read("day-notes.csv")] == ["False", "False", "True"]
    assert read("history/")["period"]["free_days"] == ["2026-04-07"]

    assert {"start": "2026-04-08", "end": "2026-04-08"} in [r.get("effectivePeriod") for r in fhir]
    assert (fhir[0]["birthDate"], fhir[0]["identifier"][0]["value"]) == ("2015-03-02", "MRN-7")
    assert fhir[1]["code"]["text"] == "Dravet syndrome"
    assert [r["valueBoolean"] for r in fhir if "valueBoolean" in r] == [True, False]
    assert [r["effectiveDateTime"] for r in fhir if r.get("status") == "not-done"] == ["2026-04-07"]


def test_a_change_has_one_baseline_whatever_span_is_shown(read, patient):
    patient.watches.create(starts=patient.created_at, ends=NOW)
    change_dose(patient, 150)
    seizures(patient, [*range(152, 200, 2), *range(5, 150, 5)])
    said = "72% more ("
    for text in read("history", months=6), read("history", months=60), read("report.pdf"):
        assert said in text and "24 in 215 days" in text


def test_open_events_and_unmonitored_time_withhold_good_news(read, patient):
    change_dose(patient, 60)
    seizures(patient, range(62, 365, 5))
    change = latest_change(patient)
    assert (change.comparisons[0].outcome, change.tone) == ("unwritten", "")
    assert change.comparisons[0].change.startswith("100% fewer (100% fewer to ")
    assert "After: 0% monitored" in read("report.pdf")
    assert Summary(History(patient), last=ago(40)).trend.tone == ""

    patient.watches.create(starts=patient.created_at, ends=NOW)
    assert latest_change(patient).tone == "better"
    seizures(patient, range(1, 60, 5), status="unreviewed")
    for text in read("history"), read("report.pdf"):
        assert "Depends on open events" in text and "not counting 12 unreviewed or unsure" in text


@pytest.mark.parametrize(
    ("changed", "days_ago", "said"),
    [
        ([10], range(11, 99), "Too early to tell: 11 days of the 28 needed"),
        ([40], [50, 90, 20], "Too early to tell: seizures on only 3 days"),
        ([200], [], "Too few seizures to tell: none before or after"),
        ([200], range(3, 365, 6), "No clear change: "),
        ([100], range(1, 99, 7), "More seizures: none before, so no percentage"),
        ([355], range(1, 99, 7), "Too little record before it: 10 days of the 28 needed"),
        ([128, 114, 100], range(130, 365, 4), "Fewer seizures: 100% fewer"),
    ],
)
def test_a_comparison_says_no_more_than_it_knows(read, patient, changed, days_ago, said):
    patient.watches.create(starts=patient.created_at, ends=NOW)
    change_dose(patient, *changed)
    seizures(patient, days_ago)
    whole = latest_change(patient).comparisons[0]
    assert f"{whole.outcome.label}: {whole.change}".startswith(said)
    assert read("history/")["treatments"][0]["comparisons"][0]["outcome"] == whole.outcome


def enrol(patient, days_ago, watched=True):
    patient.created_at = NOW - timedelta(days_ago)
    patient.save()
    if watched:
        patient.watches.create(starts=patient.created_at, ends=NOW)


def test_a_diary_that_stops_is_not_a_fall(read, patient):
    patient.diary_only = True
    patient.save()
    change_dose(patient, 50)
    seizures(patient, range(45, 365, 9), source="diary", count=2)
    seizures(patient, range(51, 365, 9), source="diary")
    for text in read("history"), read("report.pdf"):
        assert "Depends on days with no entry" in text
        assert "Nothing was written or monitored from 25 Feb 2026 to 10 Apr 2026" in text
    assert "nothing was written in these days" in read("home")

    for days in 1, 20:
        patient.day_notes.create(day=ago(days), kind="seizure_free")
    assert latest_change(patient).comparisons[0].outcome == "fewer"
    assert "nothing was written" not in read("home")


def test_a_year_with_no_entry_before_enrolment_is_read_both_ways(patient):
    enrol(patient, 5)
    change_dose(patient, 400)
    seizures(patient, [*range(402, 600, 9), 380], source="diary")
    change = latest_change(patient)
    assert change.comparisons[0].outcome == "unwritten"
    assert "374 days with no record after the change as free of seizures: 98% fewer" in str(
        change.cautions
    )


@pytest.mark.parametrize(("source", "days_ago"), [("upload", 300), ("diary", 3000)])
def test_a_lone_old_entry_does_not_thin_the_baseline(patient, source, days_ago):
    enrol(patient, 200)
    change_dose(patient, 100)
    seizures(patient, [days_ago], source=source)
    seizures(patient, range(1, 200, 8))
    whole = latest_change(patient).comparisons[0]
    assert (whole.before.days, whole.direction, whole.other_readings) == (101, "unclear", {})


def test_a_device_that_sees_more_than_the_diary_did_is_not_a_rise(patient):
    enrol(patient, 60)
    change_dose(patient, 60)
    seizures(patient, range(61, 365, 20), source="diary")
    seizures(patient, range(1, 60, 3))
    change = latest_change(patient)
    whole = change.comparisons[0]
    assert (whole.direction, whole.outcome, change.tone) == ("more", "unmonitored", "")


def test_a_fall_with_less_monitoring_is_not_green_at_home(read, patient):
    patient.watches.create(starts=patient.created_at, ends=NOW - timedelta(12))
    seizures(patient, [20, 40, 50])
    assert "down from 2" in read("home") and 'class="better"' not in read.html


def test_falls_and_calls_for_help_are_open_events(read, patient):
    enrol(patient, 365)
    change_dose(patient, 100)
    seizures(patient, range(102, 365, 12))
    seizures(patient, range(2, 99, 25), status="unreviewed", type="fall")
    seizures(patient, range(9, 99, 25), status="unsure", source="help")
    pdf = read("report.pdf")
    assert "Depends on open events" in pdf and "not counting 8 unreviewed or unsure" in pdf
    assert "call for help unsure" in pdf
    assert "not counting 3 unreviewed or unsure (3 before)" in read("home")


def test_changes_on_near_days_are_judged_and_marked_together(read, patient):
    change_dose(patient, 95, 92, -9)
    for text in read("history"), read("report.pdf"):
        assert "for changes A to B together" in text and " A+ " in text
        assert "Planned from 19 Apr 2026: Lamotrigine changed to 3 mg." in text


def test_each_type_is_compared_by_itself(patient):
    change_dose(patient, 180)
    seizures(patient, range(182, 365, 6))
    seizures(patient, range(2, 365, 9), type="absence", count=3)
    outcomes = {each.type: each.outcome for each in latest_change(patient).by_type}
    assert outcomes == {"absence": "unclear", "tonic-clonic": "fewer"}


@pytest.mark.parametrize(
    ("rule", "entries", "sizes"),
    [
        ((3, 24), [(2, "day", 2), (2.2, "time", 1)], [3]),
        ((3, 24), [(2, "day", 2), (1, "day", 2)], []),
        ((3, 48), [(2, "day", 2), (1, "day", 2)], [4]),
        ((2, 6), [(2, "day", 4)], []),
        ((2, 6), [(2, "day", 5)], [5]),
        ((2, 6), [(2, "time", 2)], [2]),
        ((2, 6), [(2.55, "time", 1), (2.45, "time", 1), (2, "day", 1)], [2]),
    ],
)
def test_untimed_seizures_make_a_cluster_only_if_they_must(patient, rule, entries, sizes):
    patient.cluster_count, patient.cluster_hours = rule
    for days, timing, count in entries:
        episode(patient, ago=days, timing=timing, count=count)
    assert [cluster.count for cluster in Summary(History(patient)).period.clusters] == sizes


def test_an_imported_diary_is_diary_time_and_a_long_silence_is_no_record(read, patient):
    patient.created_at = NOW - timedelta(10)
    patient.save()
    patient.watches.create(starts=patient.created_at - timedelta(1), ends=NOW)
    origin = {"source": "diary", "diary_import": patient.diary_imports.create(name="old.csv")}
    seizures(patient, [700, 110, 60, 45], **origin)
    screen = read("history", months=24)
    assert "4 in 112 days; 101 days from a diary, then 100% monitored; 589 days with no" in screen
    assert not re.search(r'unmonitored" title', read.html), "nothing is hatched"
    assert "down from 1" in read("home") and 'class="better"' not in read.html
    assert not awaiting_review(patient.episodes.all()).exists()


def test_keeping_only_a_diary_is_no_fault(read, patient):
    patient.diary_only = True
    patient.save()
    seizures(patient, [3, 40], source="diary")
    for name in "home", "history", "month", "report.pdf":
        text = read(name)
        assert "diary" in text and not re.search(r"\b0%|not monitored", text), name
    assert "Unprotected now 0 " in read("home")


def test_earlier_days_keep_their_meaning_when_a_device_is_taken_up_or_given_up(
    read, patient, monkeypatch
):
    def mark(diary_only, days_ago):
        with monkeypatch.context() as patch:
            patch.setattr("django.utils.timezone.now", lambda: NOW - timedelta(days_ago))
            patient.diary_only = diary_only
            patient.save(update_fields=["diary_only"])
        patient.refresh_from_db()

    def basis():
        return History(patient).between(ago(99), TODAY).basis

    enrol(patient, 99, watched=False)
    mark(True, 80)
    assert basis() == "from a diary"
    mark(False, 59)
    patient.watches.create(starts=NOW - timedelta(50), ends=NOW - timedelta(20))
    assert basis() == "40 days from a diary, then 50% monitored"
    mark(True, 19)
    assert basis() == "60 days from a diary, otherwise 75% monitored"
    for name in "history", "report.pdf":
        assert "From 22 Mar 2026, these figures come from a diary" in read(name)


def test_saving_a_patient_who_was_read_earlier_keeps_the_diary_time(patient):
    enrol(patient, 99)
    Patient.objects.update(diary_only_changes=[str(ago(40)), str(ago(30))])
    patient.save()
    assert History(Patient.objects.get()).between(ago(99), TODAY).diary_days == 10


def test_a_tick_that_is_put_back_the_same_day_changes_nothing(read, patient, api, parent):
    enrol(patient, 99)
    Patient.objects.update(diary_only=True, diary_only_changes=[str(ago(19))])
    for ticked in False, True:
        api(parent).patch(f"/api/v1/patients/{patient.pk}/", {"diary_only": ticked})
    for name in "history", "report.pdf":
        assert "From 22 Mar 2026, these figures come from a diary" in read(name)


def test_a_first_day_is_not_the_last_1_days(read, patient):
    patient.created_at = NOW
    patient.save()
    assert all("Seizures, first day" in read(name) for name in ("history", "report.pdf"))


def test_a_later_review_hides_no_earlier_note(read, patient, doctor, parent):
    event = episode(patient, status="unreviewed")
    reviews.record(event, parent, "confirmed", notes="Turned blue.")
    reviews.record(event, doctor, "confirmed", notes="Left arm first.")
    reviews.record(event, doctor, "confirmed", onset=event.onset - timedelta(seconds=5))
    for exported in map(str, map(read, ["episodes.csv", "fhir.json", "report.pdf"])):
        assert "Turned blue." in exported and "Left arm first." in exported


def test_review_notes_that_do_not_fit_follow_the_summary(read, patient):
    def note(event, text):
        event.reviews.create(role="doctor", verdict=event.status, notes=text)

    latest, *_, oldest = seizures(patient, range(1, 41))
    note(latest, "Long. " * 200 + "The end.")
    note(oldest, "Left arm first.")
    note(episode(patient, status="rejected"), "Brushing teeth.")
    pdf = read("report.pdf")
    assert all(text in pdf for text in ("end.", "Left arm first.", "Brushing teeth."))
    assert "Review notes, page 1" in pdf and "Notes on" not in pdf

    for event in seizures(patient, range(50, 72)):
        note(event, "W" * 2000)
    assert re.search(r"page 10 .* Notes on \d+ events? did not fit", read("report.pdf"))


def test_a_call_for_help_is_undecided_unless_it_stays_withdrawn(patient, parent):
    def undecided():
        queue = awaiting_review(patient.episodes.all())
        return Summary(History(patient)).period.unsettled, queue.count()

    call = lifecycle.call_for_help(patient, parent)
    assert undecided() == (1, 1)
    lifecycle.withdraw(call, parent)
    assert undecided() == (0, 0)
    lifecycle.call_for_help(patient, parent)
    assert undecided() == (1, 1)


def test_hours_of_risk_need_true_times_and_never_call_an_hour_safe(read, patient):
    device, _ = credentials.issue(patient, "Wrist")
    seizures(patient, range(20, 80, 3), timing="day")
    seizures(patient, range(21, 80, 3), device=device)  # When it was worn is unknown.
    assert "Too early to name any hours" in read("month")
    assert read("history/")["hours_of_risk"]["hours"] == []

    seizures(patient, (days + 0.48 for days in range(19, 80, 3)), source="diary")
    for name in "month", "history", "report.pdf":
        text = read(name)
        assert re.search(r"likeliest from 2\d:00 to 0\d:00", text) and "No hour is safe" in text
        assert "100% of later seizures, where chance gives 2" in text


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("episodes.csv?first=2026-03-02&last=2026-03-01", "before the first"),
        ("fhir.json?first=2026-02-30", "First day: "),
        ("report.pdf?first=2027-01-01", "none of those days"),
    ],
)
def test_a_browser_is_told_of_a_wrong_date_on_the_exports_page(
    client, parent, patient, query, cause
):
    client.force_login(parent)
    answer = client.get(f"/api/v1/patients/{patient.pk}/{query}", HTTP_ACCEPT="text/html,*/*")
    assert (answer.status_code, answer["Content-Type"]) == (400, "text/html; charset=utf-8")
    assert cause in answer.text and 'name="first" value="202' in answer.text
