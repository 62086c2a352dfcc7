"""Adding a siren on its page, and testing it."""

import re
import sys

from django.utils import timezone

from alerts.sirens import status
from tests.portal.family.support import url
from tests.servers import running_command, wait_for


def test_a_siren_on_another_machine_is_added_tested_and_heard(
    live_server, efua, patient, page, speaker, tmp_path, settings
):
    settings.ICTAL_LOCAL_URL = live_server.url
    session = efua.cookies["sessionid"].value
    page.context.add_cookies([{"name": "sessionid", "value": session, "url": live_server.url}])
    page.goto(live_server.url + url("sirens", patient))
    page.get_by_role("button", name="Add it").click()
    address = re.search("'(.*)'", page.locator("#logger-address").inner_text())[1]
    page.get_by_role("link", name="It is running").click()
    command = [sys.executable, "-m", "ictal_client", "siren", address]
    with running_command("siren", command, tmp_path, lambda: patient.sirens.get().played):
        page.get_by_role("button", name="Test Parents' bedroom").click()
        page.get_by_text("Did you hear the test").wait_for()
        assert list(speaker.first) == ["alarm", "chime"] and not status.working(patient)
        page.get_by_role("button", name="Yes").click()
        wait_for(lambda: status.working(patient))
    assert address.partition("#")[2] not in (tmp_path / "siren.log").read_text()


def test_only_an_administrator_may_use_the_servers_speaker_and_only_a_listed_one(
    client, parent, administrator, patient, settings, tmp_path
):
    settings.ICTAL_HOME = tmp_path
    for user, device in [(parent, "default"), (administrator, "file:'|reboot'")]:
        client.force_login(user)
        client.post(url("sirens", patient), {"name": "Hall", "device": device})
    assert not patient.sirens.exists()
    client.post(url("sirens", patient), {"name": "Hall", "device": "default"})
    assert (tmp_path / "siren.wanted").exists()
    client.post(url("siren-delete", patient, patient.sirens.get()))
    assert not (tmp_path / "siren.wanted").exists()


def test_a_test_that_was_not_played_cannot_be_confirmed(efua, patient):
    siren = patient.sirens.create(name="Hall", device="default")
    efua.post(url("siren-test", patient, siren))
    efua.post(url("siren-heard", patient, siren), {"yes": ""})
    assert not patient.sirens.get().confirmed_at


def test_both_parents_may_say_that_they_heard_it_and_a_no_takes_that_back(efua, patient):
    siren = patient.sirens.create(name="Hall", device="default", tested_at=timezone.now())
    for _ in range(2):
        efua.post(url("siren-heard", patient, siren), {"yes": ""})
    assert patient.sirens.get().confirmed_at
    patient.sirens.update(tested_at=timezone.now())
    answer = efua.post(url("siren-heard", patient, siren), follow=True)
    assert "does not count as waking" in answer.text and not patient.sirens.get().confirmed_at
