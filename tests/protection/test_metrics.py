"""/metrics is shut by default, and says what the rows say."""

from datetime import timedelta

import pytest
from django.utils import timezone
from prometheus_client.parser import text_string_to_metric_families

from alerts.models import Alert
from detection.models import Episode
from devices import credentials, ingest


@pytest.mark.parametrize(("token", "sent"), [("", ""), ("", "Bearer "), ("right", "Bearer wröng")])
def test_only_the_token_opens_it(client, settings, token, sent):
    settings.ICTAL_METRICS_TOKEN = token
    assert client.get("/metrics", headers={"Authorization": sent}).status_code == 401


def test_it_gives_lag_refusals_deliveries_and_time_to_alert(
    client, settings, patient, time_machine
):
    time_machine.move_to(now := timezone.now(), tick=False)
    device, _ = credentials.issue(patient, "Watch")
    ingest.accept(
        device, {"time": now.timestamp() - 1, "signals": {"hr": {"hz": 1, "values": [70]}}}
    )
    ingest.accept(device, b"{not json")
    episode = Episode.objects.create(patient=patient, onset=now, alarm_at=now, end=now)
    alert = Alert.objects.create(patient=patient, episode=episode, kind=Alert.Kind.SEIZURE)
    for seconds in (2, 5):
        alert.deliveries.create(channel="sms", status="sent", sent_at=now + timedelta(0, seconds))
    alert.deliveries.create(channel="voice", due_at=now + timedelta(0, 4))
    time_machine.shift(7)

    settings.ICTAL_METRICS_TOKEN = "right"
    text = client.get("/metrics", headers={"Authorization": "Bearer right"}).content.decode()
    values = {
        (sample.name.removeprefix("ictal_"), *sample.labels.values()): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }
    expected = {
        ("healthy",): 0,
        ("devices_live",): 1,
        ("refusals",): 1,
        ("pending_windows", "live"): 1,
        ("pending_windows", "deferred"): 0,
        ("detection_lag_seconds", "live"): 7,
        ("delivery_lag_seconds",): 3,
        ("deliveries", "sms", "sent"): 2,
        ("deliveries", "voice", "queued"): 1,
        ("time_to_alert_seconds", "0.5"): 2,
    }
    assert {key: values[key] for key in expected} == pytest.approx(expected, abs=0.01)
    assert patient.name not in text
