import io
import json
import time

import msgpack
import numpy as np
import pytest
from django.core.management import call_command

from biosignals import BadInput, Recording, Signal, files, make_detector
from biosignals.events import verdicts_on
from biosignals.runner import Run
from biosignals.simulation import simulate
from devices import credentials, wire
from devices.broker import wait_until_accepted
from devices.playback import streaming
from tests.devices.support import NOW, ingest_process, stretches


def run(*arguments):
    call_command(*map(str, arguments), stdout=(output := io.StringIO()))
    return output.getvalue()


@pytest.mark.parametrize("seconds", [0.3, 1, 5, 7.7, 120])
def test_windows_give_the_verdicts_of_the_file_gaps_and_all(seconds):
    acc = simulate("tonic-clonic", 200, onset=40, hz=32).signals["acc"].values.round(3)
    for first, last in [(315, 325), (1600, 1610), (1900, 2500)]:
        acc[first:last] = np.nan
    recording = Recording({"acc": Signal("acc", 32, acc, 0.01)})
    live, verdicts = Run(make_detector("osd")), []
    for message in streaming.cut(recording, seconds, NOW):
        [sent] = wire.parse(msgpack.packb(message), {}).signals
        verdicts += live.feed([Signal("acc", 32, sent.values, message["time"])])
    expected = list(verdicts_on(recording, Run(make_detector("osd"))))
    assert any(verdict.level for verdict in expected)
    assert [(v.level, v.score) for v in verdicts] == [(v.level, v.score) for v in expected]
    assert [v.time - NOW for v in verdicts] == pytest.approx([v.time for v in expected], abs=1e-4)


def test_replay_and_simulate_store_everything_that_they_send(broker, patient, tmp_path):
    device, password = credentials.issue(patient, "Headband")
    assert wait_until_accepted(device.username, password, 90)
    eeg = np.random.default_rng(0).normal(0, 50, (2, 256 * 20, 23)).astype(np.float32)
    paths = [tmp_path / "a.npz", tmp_path / "b.npz"]
    for path, values in zip(paths, eeg, strict=True):
        channels = tuple(f"C{number}" for number in range(23))
        files.write(Recording({"eeg": Signal("eeg", 256, values, channels=channels)}), path)
    login = ["--username", device.username, "--topic", device.topic, "--port", broker.port]

    with ingest_process(tmp_path):
        began = time.time()
        sent = json.loads(run("replay", *paths, "--event=seizure@22", "--json"))
        [stored] = stretches(device)
        np.testing.assert_array_equal(stored.values.astype(np.float32), np.concatenate(eeg))
        assert began - 0.01 < stored.end < time.time()
        assert device.events.get().at.timestamp() == pytest.approx(sent["origin"] + 22, abs=1e-3)

        assert "2 windows" in run("simulate", "--seconds=2", *login, "--password", password)
        assert {s.name: len(s.values) for s in stretches(device)}["acc"] == 50

    with pytest.raises(BadInput, match="refused the username or password"):
        run("simulate", *login, "--password=wrong")
    with pytest.raises(BadInput, match="outside the recording"):
        run("replay", paths[0], "--event=help@21")
    credentials.issue(patient, "Watch")
    with pytest.raises(BadInput, match="choose a device"):
        run("replay", paths[0], "--patient", patient.pk)
