"""Which cues the alert worker deals with in its first statement, and the other one-step paths."""

from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import pytest
from django.db import connection
from django.utils import timezone

from alerts import agenda
from alerts.channels.base import Outcome
from alerts.delivery import outcomes
from alerts.models import Alert
from core.locks import Part, patient_lock
from detection.models import Cue, Episode
from tests.alerts.support import EFUA


def in_own_connection(action, *arguments):
    try:
        return action(*arguments)
    finally:
        connection.close()


@pytest.fixture
def alert(patient):
    now = timezone.now()
    times = {"onset": now - timedelta(seconds=30), "alarm_at": now, "end": now}
    episode = Episode.objects.create(patient=patient, type="tonic-clonic", **times)
    Cue.objects.create(episode=episode, kind="detected", at=now)
    facts = {"kind": "seizure", "state": "escalating", "seizure_type": episode.type}
    return patient.alerts.create(episode=episode, covers_until=episode.onset, **facts)


def change(model, **fields):
    return lambda _alert: model.objects.update(**fields)


def lasted(seconds):
    return lambda a: Episode.objects.update(onset=a.episode.end - timedelta(seconds=seconds))


def add_cue(kind, **fields):
    return lambda a: a.episode.cues.create(kind=kind, at=a.episode.onset, **fields)


def join_another(alert):
    times = dict.fromkeys(["onset", "alarm_at", "end"], alert.episode.onset)
    other = Episode.objects.create(patient=alert.patient, merged_into=alert.episode, **times)
    other.cues.create(kind="detected", at=other.onset, handled_at=other.onset)


def queue_good_news(alert):
    alert.deliveries.create(topic="all_clear", due_at=alert.created_at + timedelta(minutes=1))


ROUTINE = {
    "ringing": change(Alert, state="escalating"),
    "attended": change(Alert, state="attended"),
    "just short of prolonged": lasted(299.9),
    "prolonged already": lambda a: (lasted(400)(a), Alert.objects.update(kind="prolonged")),
}
NOT_ROUTINE = {
    **{state: change(Alert, state=state) for state in ("unanswered", "cancelled", "false_alarm")},
    **{state: change(Alert, state=state) for state in ("closed", "silenced", "replaced")},
    **{kind: change(Alert, kind=kind) for kind in ("fall", "help")},
    "expired": change(Alert, created_at=timezone.now() - timedelta(hours=13)),
    "prolonged": lasted(300),
    "another type": change(Alert, seizure_type="absence"),
    "a reviewed type": change(Episode, uncorrected={"type": "absence"}),
    "another kind of cue": change(Cue, kind="still"),
    "a cancel waits": add_cue("cancel"),
    "after a call for help": add_cue("help", handled_at=timezone.now()),
    "joined": join_another,
    "good news waits": queue_good_news,
}


@pytest.mark.parametrize("case", [*ROUTINE, *NOT_ROUTINE])
def test_only_a_cue_that_changes_nothing_else_is_covered_at_once(alert, case):
    (ROUTINE | NOT_ROUTINE)[case](alert)
    left = agenda.look(timezone.now()).patients
    found = left, Alert.objects.get().covers_until, bool(Cue.objects.earliest("pk").handled_at)
    if case in ROUTINE:
        assert found == ([], alert.episode.end, True)
    else:
        assert found == ([alert.patient_id], alert.episode.onset, False)


def test_no_one_step_path_changes_what_another_worker_holds(transactional_db, alert):
    text = alert.deliveries.create(channel="sms", attempted_at=timezone.now())
    with ThreadPoolExecutor(1) as other:
        with patient_lock(alert.patient_id, Part.ALERTS):
            looked = other.submit(in_own_connection, agenda.look, timezone.now())
            assert looked.result().patients == [alert.patient_id]
            recording = other.submit(in_own_connection, outcomes.record, text.pk, Outcome("sent"))
            with pytest.raises(TimeoutError):
                recording.result(0.1)
            alert.save()
        recording.result()
    assert alert.deliveries.get().status == "sent"
    assert Alert.objects.get().poll_at


def test_a_seizure_calls_although_postgres_has_closed_the_worker_s_connection(story):
    story.seizure(settle=False)

    def terminate(pid):
        with connection.cursor() as cursor:
            cursor.execute("SELECT pg_terminate_backend(%s, 5000)", [pid])

    with ThreadPoolExecutor(1) as other:
        other.submit(in_own_connection, terminate, connection.connection.info.backend_pid).result()
    assert agenda.look(timezone.now()).patients == [story.patient.pk]
    story.settle()
    assert story.called() == [EFUA]
