"""`ictal demo`, from nothing to a text and a call."""

import json
import re

import psycopg
import pytest
import requests

from operations.launcher.ports import free_port
from tests.servers import wait_for
from tests.stack import RunningStack


def printed(demo, label):
    return re.search(rf"^  {label} +(\S+)$", demo.output, re.MULTILINE)[1]


@pytest.mark.slow
def test_a_simulated_seizure_reaches_the_terminal_and_a_second_run_keeps_it(tmp_path):
    real_database = f"postgresql://127.0.0.1:{free_port()}/real"
    with RunningStack(tmp_path, "demo", DATABASE_URL=real_database) as demo:
        demo.wait_for_output("The demo is ready")
        wait_for(lambda: all(word in demo.output for word in ("+12025550111", "+12025550112")))
        phones = printed(demo, "Phones")
        wait_for(lambda: requests.get(f"{phones}standin/received").json()["calls"])
        assert "Ama (simulated)" in requests.get(phones).text
        wait_for(lambda: "Sounding the alarm" in requests.get(phones).text)
        assert "Modem (SIM7600)" in requests.get(phones).text
        assert not demo.twilio.requests, "the demo used the Twilio settings meant for real use"
        unset = dict.fromkeys(demo.twilio.settings, "")
        checks = json.loads(demo.run("doctor", "--json", check=False, **unset).stdout)
        found = {each["check"]: each for each in checks}
        assert found["Twilio"]["level"] == "ok" and "not set" not in found["Modem"]["detail"]
        login = {name.lower(): printed(demo, name) for name in ("Username", "Password")}
        with psycopg.connect(demo.database_url, autocommit=True) as database:
            with_a_past = "SELECT DISTINCT patient_id FROM patients_medicine"
            wait_for(lambda: database.execute(with_a_past).rowcount == 3)

        demo.process.stop()
        demo.start()
        demo.wait_for_output(login["password"])
        with psycopg.connect(demo.database_url) as database:
            assert database.execute("SELECT count(*) FROM patients_patient").fetchone() == (3,)
            assert database.execute("SELECT 1 FROM detection_episode").rowcount
            assert database.execute("SELECT count(*) FROM patients_medicine").fetchone() == (6,)

        browser, admin = requests.Session(), printed(demo, "Admin")
        form = browser.get(admin)
        login["csrfmiddlewaretoken"] = browser.cookies["csrftoken"]
        assert browser.post(form.url, login).url == admin
