"""The client against the real stack, through a network that fails."""

import json
import queue
import shutil
import signal
import ssl
import subprocess
import sys
import time

import numpy as np
import pytest
import time_machine

from biosignals import BadInput, LocalDetector
from ictal_client import Client, Samples, link
from tests.biosignals.falls import wearer
from tests.ictal_client.support import LOGIN, Network, seizure, still
from tests.servers import wait_for

GATEWAY = """
import sys
from ictal_client import Client, Samples

url, username, password, topic, spool, start, first, last = sys.argv[1:]
client = Client(url, username, password, topic, spool=spool)
for number in range(int(first), int(last)):
    client.send(time=int(start) + 5 * number, acc=Samples([[0, 0, 1]] * 125, hz=25))
    if number == 100:
        client.help()
print("django" in sys.modules or "numpy" in sys.modules, flush=True)
client.flush()
"""


def test_after_an_hour_offline_and_two_kills_every_window_is_stored_once(enrolled, tmp_path):
    start = round(time.time()) - 3700

    def kill_gateway(first, last, when):
        arguments = [network.url, *enrolled.login, tmp_path, start, first, last]
        command = [sys.executable, "-c", GATEWAY, *map(str, arguments)]
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as gateway:
            try:
                assert gateway.stdout.readline() == "False\n"
                when()
            finally:
                gateway.send_signal(signal.SIGKILL)

    def while_catching_up():
        network.mode = "up"
        wait_for(lambda: network.sent.count(b"/backlog") > 100)

    with Network(enrolled.stack.mqtt_port, "down") as network:
        kill_gateway(0, 360, when=lambda: None)
        kill_gateway(360, 720, when=while_catching_up)
        network.mode = "down"
        with enrolled.client(tmp_path, network.url) as client:
            assert client.pending > 0
            client.send(acc=still())
            network.sent.clear()
            network.mode = "up"
            assert client.flush(120)
        assert network.sent.index(b"/up") < network.sent.index(b"/backlog")
    assert enrolled.starts()[:-1] == list(range(start, start + 3600, 5))
    assert (enrolled.events(), enrolled.refusals()) == (["help"], [])
    assert not list(tmp_path.glob("*/*.window"))


def test_it_outlasts_cuts_and_silence_and_says_when_nobody_watches(enrolled, tmp_path, monkeypatch):
    monkeypatch.setattr(link, "KEEPALIVE", 1)
    watched, sent = queue.Queue(), 0
    with (
        Network(enrolled.stack.mqtt_port) as network,
        enrolled.client(tmp_path, network.url, patience=1, on_watched=watched.put) as client,
    ):
        for trouble in ("silent", "down"):
            client.send(acc=still(1))
            assert client.flush(90)
            while not watched.get(timeout=90):
                pass
            network.mode, connections = trouble, network.connections
            client.send(acc=still(1))
            sent += 2
            wait_for(lambda before=connections: network.connections > before and not client.watched)
            assert client.pending == 1
            network.mode = "up"
        assert client.flush(90)
    assert len(enrolled.starts()) == sent


def test_it_hears_the_alarm_and_refusals_whatever_a_callback_does(enrolled, tmp_path):
    states, refusals = [], queue.Queue()

    def on_state(state, reason):
        states.append((state, reason))
        raise RuntimeError("a bug in the caller")

    with enrolled.client(tmp_path, on_state=on_state, on_refusal=refusals.put) as client:
        client.send(pulse=Samples([70], hz=1))
        assert "unknown signal 'pulse'" in refusals.get(timeout=90)
        for window in seizure():
            client.send(acc=window, battery=80, location=(5.76, -0.22))
        wait_for(lambda: any(state == "alarm" and reason for state, reason in states))
        client.cancel()
        wait_for(lambda: ("ok", "") in states)
        assert client.flush(90)
    assert enrolled.events() == ["cancel"]


def test_parameters_from_down_sound_the_buzzer_after_a_restart_with_no_network(
    enrolled, tmp_path, nowhere
):
    # Far too slow a sway for any default detector.
    t = np.arange(125) / 25
    sway = Samples([[0, 0, 1000 + 300 * wave] for wave in np.sin(2 * np.pi * t)], 25, unit="mg")

    def states_offline():
        states = []
        options = {"detector": LocalDetector(), "on_state": lambda state, _: states.append(state)}
        client = enrolled.client(tmp_path, nowhere, **options)
        for _ in range(5):
            client.send(acc=sway)
        client.close(timeout=0)
        return states

    assert states_offline() == []
    detectors = [{"name": "osd", "parameters": {"low": 0.6, "high": 1.6}, "model": None}]
    heard = queue.Queue()
    with enrolled.client(tmp_path, on_parameters=heard.put) as client:
        assert client.flush(90)
        call = f"send_parameters([{enrolled.details['device']}], {detectors})"
        enrolled.stack.run("shell", "-c", f"from devices.downlink import send_parameters; {call}")
        while heard.get(timeout=90) != detectors:
            pass
    assert states_offline() == ["warning", "alarm"]
    with enrolled.client(tmp_path) as client:
        assert client.flush(90)
    assert enrolled.events() == ["seizure"]


def test_the_default_detector_runs_until_told_otherwise_and_cancel_works_offline(tmp_path, nowhere):
    (tmp_path / LOGIN[0]).mkdir()
    (tmp_path / LOGIN[0] / "parameters.json").write_text(json.dumps([{"name": "from-the-future"}]))
    client = Client(nowhere, *LOGIN, spool=tmp_path, detector=LocalDetector())
    for window in seizure():
        client.send(acc=window)
    assert client.state == "alarm"
    client.cancel()
    assert client.state == "ok"
    client.close(timeout=0)


@pytest.mark.parametrize(("more", "after"), [(0, []), (4, []), (15, ["alarm", "warning", "ok"])])
def test_a_cancel_at_the_local_warning_holds_unless_the_shaking_goes_on(
    tmp_path, nowhere, more, after
):
    states, detector = [], LocalDetector()
    detector.configure([{"name": "osd"}])
    options = {"detector": detector, "on_state": lambda state, _: states.append(state)}
    time = np.arange(50 * 25) / 25
    motion = 1 + 0.5 * np.sin(2 * np.pi * 5 * time) * (time < 12 + more)
    with time_machine.travel(1_800_000_000, tick=False) as clock:
        client = Client(nowhere, *LOGIN, spool=tmp_path, **options)
        for second, window in enumerate(motion.reshape(-1, 25), 1):
            clock.shift(1)
            client.send(acc_mag=Samples(window, 25))
            if second == 12:
                client.cancel()
        client.close(timeout=0)
    assert states == ["warning", "ok", *after]
    events = [json.loads(path.read_bytes())["event"] for path in sorted(tmp_path.rglob("*.event"))]
    assert events == ["cancel", *["seizure"] * bool(after)]


@pytest.mark.parametrize(
    ("pressed", "shakes", "heard", "sent"),
    [
        (None, None, ["warning", "alarm"], []),
        (12, None, [], ["cancel"]),
        (None, (45, 70), ["warning", "alarm", "ok", "warning", "alarm"], ["seizure"]),
        (25, (45, 70), ["warning", "ok", "warning", "alarm"], ["cancel", "seizure"]),
    ],
)
def test_a_local_fall_sounds_until_cancelled_and_is_not_reported_as_a_seizure(
    tmp_path, nowhere, pressed, shakes, heard, sent
):
    states, detector = [], LocalDetector()
    detector.configure([{"name": "fall"}, {"name": "osd"}])
    options = {"detector": detector, "on_state": lambda state, _: states.append(state)}
    motion = wearer(70, shakes=shakes).signals["acc"].values
    with time_machine.travel(1_800_000_000, tick=False) as clock:
        client = Client(nowhere, *LOGIN, spool=tmp_path, **options)
        for second, window in enumerate(motion.reshape(70, 25, 3), 1):
            clock.shift(1)
            client.send(acc=Samples(window, 25))
            if second == pressed:
                client.cancel()
        client.close(timeout=0)
    assert states == heard
    events = [json.loads(path.read_bytes())["event"] for path in sorted(tmp_path.rglob("*.event"))]
    assert events == sent


def test_local_detection_says_that_it_cannot_use_counts():
    window = {"time": 0, "signals": {"acc": {"hz": 25, "unit": "counts", "values": [[1, 2, 3]]}}}
    with pytest.raises(BadInput, match="counts"):
        LocalDetector().feed(window)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl to make a certificate")
def test_tls_trusts_only_a_known_authority(enrolled, tmp_path, caplog):
    key, certificate = tmp_path / "key.pem", tmp_path / "certificate.pem"
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    files = ["-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request.split(), *files], check=True, capture_output=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(certificate, key)
    with Network(enrolled.stack.mqtt_port, tls=context) as network:
        stranger = enrolled.client(tmp_path, network.url)
        stranger.send(acc=still())
        wait_for(lambda: "CERTIFICATE_VERIFY_FAILED" in caplog.text)
        stranger.close(timeout=0)
        assert not network.sent
        with enrolled.client(tmp_path, network.url, ca_file=certificate) as client:
            assert client.flush(90)
    assert len(enrolled.starts()) == 1


def test_a_wrong_password_is_named(stack, tmp_path, caplog):
    with Client(f"mqtt://127.0.0.1:{stack.mqtt_port}", *LOGIN, spool=tmp_path):
        wait_for(lambda: "refused the username or password" in caplog.text)


@pytest.mark.parametrize(
    ("window", "cause"),
    [
        ({"hr": [72]}, "Samples"),
        ({"hr": Samples([], 1)}, "no samples"),
        ({"hr": Samples([72], 0)}, "positive"),
        ({"hr": Samples(["72"], 1)}, "numbers"),
        ({"hr": Samples([72], 1), "time": float("nan")}, "Unix seconds"),
        ({"emg": Samples([0.123456] * 150_000, 1000)}, "1 MiB"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_spooled(tmp_path, nowhere, window, cause):
    with Client(nowhere, *LOGIN, spool=tmp_path) as client:
        with pytest.raises((TypeError, ValueError), match=cause):
            client.send(**window)
        assert client.pending == 0
