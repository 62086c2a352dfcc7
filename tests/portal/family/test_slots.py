from datetime import timedelta

from django.utils import timezone

from alerts.models import Alert
from patients.models import Patient
from portal.family import slots


def raised(patient, minutes_ago, closed_ago=None, **fields):
    now = timezone.now()
    state = {"state": "attended"}
    if closed_ago is not None:
        state = {"state": "closed", "closed_at": now - timedelta(minutes=closed_ago)}
    created_at = now - timedelta(minutes=minutes_ago)
    return patient.alerts.create(kind="seizure", created_at=created_at, **state | fields)


def arranged(session=None, later=timedelta()):
    session = {} if session is None else session
    return slots.arrange(Alert.objects.all(), timezone.now() + later, session, "/board/")


def test_a_slot_goes_to_another_patient_only_well_after_its_alert_ended(db):
    ama, bea, cal, dan = (Patient.objects.create(name=name) for name in "ABCD")
    first, second, third = raised(ama, 60, closed_ago=30), raised(bea, 50), raised(cal, 25)
    assert arranged() == [first, second, third]
    assert [raised(dan, 15), second, third] == arranged()


def test_a_new_alert_is_not_put_below_the_patients_forgotten_one(patient):
    forgotten, new = raised(patient, 180), raised(patient, 1)
    raised(patient, 0, state="silenced")
    assert arranged() == [new, forgotten]


def test_cards_stay_put_while_the_alerts_before_them_grow_old(db):
    ama, bea, cal, dan = (Patient.objects.create(name=name) for name in "ABCD")
    session = {}
    raised(ama, 12 * 60 + 5, closed_ago=11 * 60)
    second, third = raised(bea, 11 * 60 + 30), raised(cal, 120)
    assert arranged(session) == [third, second]
    assert arranged(session, later=timedelta(minutes=10)) == [third, second]
    assert [third, second, raised(dan, 0)] == arranged(session)


def test_alerts_that_are_over_leave_nothing_at_the_end(patient):
    raised(patient, 13 * 60)
    raised(patient, 2, closed_ago=1)
    assert arranged() == []
