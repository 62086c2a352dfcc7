"""The broker itself is killed and frozen under a streaming client."""

import os
import signal

from devices import broker as accounts
from devices import credentials
from ictal_client import Client, link
from operations.launcher.mosquitto import RECORD
from operations.launcher.supervisor import living
from tests.devices.support import ingest_process
from tests.ictal_client.support import still
from tests.servers import wait_for


def test_nothing_is_lost_to_a_killed_or_frozen_broker(
    broker, patient, tmp_path, monkeypatch, caplog
):
    monkeypatch.setattr(link, "KEEPALIVE", 1)
    device, password = credentials.issue(patient, "Gateway")
    assert accounts.wait_until_accepted(device.username, password, 90)
    login = (f"mqtt://{broker.host}:{broker.port}", device.username, password, device.topic)

    def mosquitto():
        return living(broker.home, RECORD)["mosquitto"].pid

    with ingest_process(tmp_path), Client(*login, spool=tmp_path) as client:
        for fault in (signal.SIGSTOP, signal.SIGKILL):
            client.send(acc=still(1))
            assert client.flush(90)
            caplog.clear()
            os.kill(pid := mosquitto(), fault)
            try:
                for _ in range(4):
                    client.send(acc=still(1))
                wait_for(lambda: "No broker" in caplog.text)
            finally:
                if fault == signal.SIGSTOP:
                    os.kill(pid, signal.SIGCONT)
        assert client.flush(120)
    assert device.windows.count() == 10
