"""The relay with BrainFlow's own drivers: synthetic, playback, and a Cyton on a pseudo-terminal."""

import json
import logging
import signal
import subprocess
import time

import numpy as np
import psutil
import pytest
import requests

from biosignals import make_detector, train_model
from ictal_client.eeg import boards, reader, relay, session, source
from operations.launcher.stack import ictal_command
from tests.biosignals.eeg_support import simulated_eeg
from tests.ictal_client.eeg import support
from tests.ictal_client.eeg.support import CYTON_STEP, Cyton, Sent, running, write_playback
from tests.servers import is_alive, wait_for

pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def _impatient(monkeypatch, caplog):
    monkeypatch.setattr(relay, "RETRY_SECONDS", 0.05)
    caplog.set_level(logging.INFO)


def readers(parent=None):
    def is_reader(process):
        try:
            return reader.__name__ in process.cmdline()
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_reader, psutil.Process(parent).children()))


def test_only_eeg_and_the_battery_are_sent_and_a_crash_or_a_hang_is_outlived(caplog, monkeypatch):
    with running("synthetic", "--channels=C3,4=Right") as (working, sent):
        wait_for(lambda: sent)
        [crashed] = readers()
        crashed.kill()
        wait_for(lambda: caplog.text.count("Reading synthetic at 250 Hz: C3, Right") == 2)
        [hung] = readers()
        hung.suspend()
        monkeypatch.setattr(session, "_HURRIED_SECONDS", 0.1)
        assert not working.stopping.is_set()
    wait_for(lambda: not is_alive(hung))
    assert "SIMULATED SIGNAL" in caplog.text and "BrainFlow crashed" in caplog.text
    first = sent[0]
    assert first.keys() == {"time", "battery", "eeg"} and 80 <= first["battery"] <= 100
    assert (first["eeg"].hz, first["eeg"].channels) == (250, ["C3", "Right"])
    assert 10 < np.nanstd(sent.values()[:, 0]) < 40


def test_a_cyton_may_be_plugged_in_late_lose_a_packet_and_go_silent(tmp_path, caplog, monkeypatch):
    attempts = []
    monkeypatch.setattr(relay, "connect", lambda *a: attempts.append(1) or session.connect(*a))
    with running("cyton", f"--serial-port={tmp_path / 'ttyUSB0'}") as (working, sent):
        wait_for(lambda: len(attempts) > 2)
        assert caplog.text.count("UNABLE_TO_OPEN_PORT_ERROR") == 1
        with Cyton(tmp_path / "ttyUSB0") as cyton:
            wait_for(lambda: working.counts["good"] > 110)
            with monkeypatch.context() as patch:
                patch.setattr(relay, "SILENCE_SECONDS", 0.5)
                before = working.counts["good"]
                wait_for(lambda: working.counts["good"] > before + 30 or "silent" in caplog.text)
                cyton.is_streaming = False
                wait_for(lambda: "it went silent" in caplog.text)
            before = working.counts["good"]
            wait_for(lambda: working.counts["good"] > before)
            assert b"bsvdb" in cyton.heard, "it is stopped and released before it is started again"
    steps = (sent.values()[:, 0] / CYTON_STEP / 10).round()
    assert steps[np.isfinite(steps)][:110].tolist() == [*range(100), *range(101, 111)]
    assert np.isnan(steps[np.flatnonzero(steps == 99)[0] + 1])
    assert "SIMULATED" not in caplog.text


def test_a_playback_that_breaks_off_is_not_started_again(tmp_path, monkeypatch):
    monkeypatch.setattr(relay, "SILENCE_SECONDS", 0.2)
    values = np.ones((48, 4))
    values[5] = np.nan
    arguments = write_playback(path := tmp_path / "muse.csv", boards.with_eeg("muse-2"), values)
    working = relay.EegRelay(Sent(), source.from_flags(support.flags(*arguments)))
    path.write_text("no sample\n" + "".join(path.read_text().splitlines(keepends=True)[:12]))
    with pytest.raises(OSError, match="not started again: it went silent"):
        working.run()
    assert (working.counts["good"], working.counts["skipped"]) == (11, 1)


def test_ctrl_c_stops_it_and_its_reader(nowhere, tmp_path):
    login = ["--username=d", "--password=p", f"--broker={nowhere}", f"--spool={tmp_path}"]
    command = ictal_command("eeg", "cyton", f"--serial-port={tmp_path / 'port'}", *login)
    with (
        Cyton(tmp_path / "port") as cyton,
        subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process,
    ):
        try:
            wait_for(lambda: cyton.heard)
            [child] = readers(process.pid)
        finally:
            process.send_signal(signal.SIGINT)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode == 0 and not is_alive(child)


def test_a_played_back_seizure_ends_in_a_clip_with_eeg_from_before_it(enrolled, tmp_path):
    stack, details, muse = enrolled.stack, enrolled.details, boards.with_eeg("muse-2")
    names, token = tuple(muse.channels), details["api_token"]

    def post(path, **body):
        headers = {"Authorization": f"Bearer {token}"}
        answer = requests.post(f"{stack.web}/api/v1/{path}", headers=headers, timeout=60, **body)
        assert answer.ok, answer.text
        return answer.json()

    model = train_model(make_detector("eeg"), [simulated_eeg(0, channels=names)])
    file = {"file": ("model.json", json.dumps(model))}
    added = post("models/upload/", data={"patient": details["patient"]}, files=file)
    post(f"models/{added['id']}/make-live/")
    values = simulated_eeg(1, [(3, 8)], seconds=8, channels=names).signals["eeg"].values + 800
    (credentials := tmp_path / "device.json").write_text(json.dumps(details))
    playback = write_playback(tmp_path / "muse.csv", muse, values)
    began = time.time()
    result = stack.run("eeg", *playback, f"--credentials={credentials}", f"--spool={tmp_path}")
    assert "SIMULATED SIGNAL" in result.stderr and "The playback is over" in result.stderr

    [clip] = wait_for(lambda: stack.api(f"clips/?patient={details['patient']}", token)["results"])

    def whole_clip():
        signals = stack.api(f"clips/{clip['id']}/", token)["signals"]
        rows = np.array([row for own in signals for row in own["values"]], float).reshape(-1, 4)
        rows = rows[np.isfinite(rows).all(axis=1)]
        return len(rows) >= len(values) and (signals[0], rows)

    first, rows = wait_for(whole_clip)
    [(detector, onset)] = enrolled.query(
        "SELECT detector, onset FROM detection_episode WHERE patient_id = {patient}"
    )
    assert (detector, first["hz"], first["channels"]) == ("eeg", 256, list(names))
    assert began < first["time"] < onset.timestamp() - 1.5
    np.testing.assert_allclose(rows, values, atol=0.051)
    assert enrolled.refusals() == []
