"""Both reference firmwares, run on this machine, alone and against the real stack."""

import io
import json
import os
import queue
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from biosignals.simulation import simulate
from devices import mqtt
from ictal_client import Samples
from tests import programs
from tests.ictal_client.support import Enrolled
from tests.servers import wait_for

HERE = Path(__file__).parent
FIRMWARE = HERE.parents[1] / "firmware"
COUNTS_PER_G = 4096
STILL = (0, 0, COUNTS_PER_G)
LONGEST_TOPIC = "ictal/v1/63/d123456789/up"


def packet_size(topic, payload):
    """As PubSubClient counts it: five bytes of header, two for the topic's length."""
    return 7 + len(topic) + len(payload)


@pytest.fixture(scope="session", params=["arduino", "micropython"])
def program(request, tmp_path_factory):
    if request.param == "micropython":
        python = programs.find("micropython") or sys.executable
        return [python, HERE / "bench.py", FIRMWARE / "micropython"]
    compiler = shutil.which(os.environ.get("CXX", "c++"))
    if not compiler:
        pytest.skip("the Arduino sketch needs a C++ compiler, and there is no `c++` on the PATH")
    built = tmp_path_factory.mktemp("sketch") / "bench"
    includes = [f"-I{HERE / 'arduino'}", f"-I{FIRMWARE / 'arduino' / 'wearable'}"]
    flags = ["-std=c++17", "-Wall", "-Wextra", *includes]
    subprocess.run([compiler, *flags, HERE / "arduino" / "bench.cpp", "-o", built], check=True)
    return [built]


class Board:
    def __init__(self, process):
        self.process, self.published, self.buzzing = process, [], False
        self.publish = self.published.append

    def tell(self, line):
        print(line, file=self.process.stdin, flush=True)
        while (answer := self.process.stdout.readline().strip()).startswith("{"):
            self.publish(answer)
        self.buzzing = {"0": False, "1": True}[answer]
        return self.buzzing

    def hear(self, **message):
        return self.tell(json.dumps(message, separators=(",", ":")))

    def sample(self, xyz=STILL, button=False, after=40):
        return self.tell(" ".join(map(str, [after, *xyz, int(button)])))

    def run(self, seconds, **inputs):
        """The share of the time for which the buzzer sounds."""
        return np.mean([self.sample(**inputs) for _ in range(round(seconds * 25))])

    def messages(self, key):
        return [message for message in map(json.loads, self.published) if key in message]


@pytest.fixture
def board(program):
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen(program, text=True, **pipes) as process:
        yield Board(process)


def test_the_largest_window_fits_a_small_packet(board):
    board.sample(after=2**31)  # for a long seq
    board.run(1, xyz=[-32768] * 3)
    assert board.messages("signals")[-1]["signals"]["acc"]["values"] == [[-32768] * 3] * 5
    assert max(packet_size(LONGEST_TOPIC, text) for text in board.published) <= 256


def test_a_dead_sensor_is_missing_samples_and_a_stall_is_missing_windows(board):
    board.run(0.2, xyz=(0, 0, 0))
    board.sample(after=1040)
    board.run(0.16)
    dead, later = board.messages("signals")
    assert dead["signals"]["acc"]["values"] == [None] * 5
    assert later["seq"] - dead["seq"] == 6


def test_the_buzzer_tells_warning_from_alarm_from_nobody_watching(board):
    assert board.run(44) == 0
    assert 0 < board.run(20) < 0.02
    board.hear(type="receipt", state="ok")
    board.hear(type="refusal", reason='"state":"alarm"')
    assert board.run(20) == 0
    board.hear(type="state", state="warning", reason="")
    assert 0.2 < board.run(4) < 0.3
    board.hear(type="receipt", state="alarm")
    assert board.run(59) == 1
    board.run(2)
    assert board.run(10) < 0.02, "an alarm that nothing repeats lapses"


def test_only_a_held_button_cancels_and_only_once(board):
    board.hear(type="state", state="alarm", reason="")
    assert board.run(0.2, button=True) == board.run(1) == 1
    board.run(1, button=True)
    assert not board.hear(type="receipt", state="alarm")
    board.run(30, button=True)
    cancels = board.messages("event")
    assert (len(cancels), len({message["seq"] for message in cancels})) == (10, 1)
    board.hear(type="state", state="alarm", reason="")
    assert board.run(2, button=True) == 1


def test_a_stall_skips_no_chirp_and_makes_no_knock_a_press(board):
    board.sample(after=42_000)
    for _ in range(3):  # as when each try to connect blocks for most of 10 s
        assert board.sample(after=9000, button=True)
        assert board.run(1) < 0.1
    assert not board.messages("event")


def test_a_cancel_is_not_sent_long_after_the_press(board):
    board.run(0.6, button=True)
    board.sample(after=60_000)
    board.run(12)
    assert len(board.messages("event")) == 1


def test_micropython_skips_a_message_that_would_fill_its_memory():
    small_reads = runpy.run_path(str(FIRMWARE / "micropython" / "wearable.py"))["SmallReads"]
    socket = small_reads(io.BytesIO(b"x" * 100_000 + b"next"))
    assert (socket.read(100_000), socket.read(4)) == (b"", b"next")
    with pytest.raises(OSError, match="closed"):
        socket.read(1000)


def test_a_seizure_is_detected_as_from_any_device_and_can_be_cancelled(board, stack, tmp_path):
    small, usual = Enrolled(stack), Enrolled(stack)
    calibration = json.dumps({"acc": [[0, 0], [COUNTS_PER_G, 1]]})
    small.query("UPDATE devices_device SET calibration = %s WHERE id = {device}", calibration)
    motion = simulate("tonic-clonic", 60, onset=20).signals["acc"].values
    counts = np.round(motion * COUNTS_PER_G).clip(-32768, 32767).astype(int)

    heard, subscribed = queue.Queue(), queue.Queue()
    broker = mqtt.Address("127.0.0.1", stack.mqtt_port, False, None, None)
    radio = mqtt.connect_as(small.username, small.password, broker)
    radio.on_connect = lambda *_: radio.subscribe(f"{small.topic}/down")
    radio.on_subscribe = lambda *_: subscribed.put(True)
    radio.on_message = lambda _client, _data, message: heard.put(message)
    radio.loop_start()

    def publish(text):
        assert packet_size(f"{small.topic}/up", text) <= 256
        assert "time" not in json.loads(text)
        radio.publish(f"{small.topic}/up", text, qos=0)

    def listen_for(state):
        while True:
            message = heard.get(timeout=90)
            board.tell(message.payload.decode())
            said = json.loads(message.payload)
            if said["type"] != "parameters":
                assert packet_size(message.topic, message.payload) <= 256
            if (said["type"], said.get("state")) == ("state", state):
                return

    try:
        subscribed.get(timeout=90)
        board.publish = publish
        for xyz in counts:
            board.sample(xyz)
        listen_for("alarm")
        assert board.buzzing
        assert small.window_count(300) == 300
        with usual.client(tmp_path) as client:
            for rows in np.split(counts / COUNTS_PER_G, 12):
                client.send(acc=Samples(rows, hz=25))
            assert client.flush(90)
        assert small.first_alarm() == pytest.approx(usual.first_alarm(), abs=0.01)

        board.run(0.56, button=True)
        assert not board.buzzing
        listen_for("ok")
        board.run(3)
        cues = "SELECT 1 FROM detection_cue c JOIN detection_episode e ON e.id = episode_id"
        wait_for(lambda: small.query(cues + " WHERE patient_id = {patient} AND kind = 'cancel'"))
        assert small.events() == ["cancel"]
    finally:
        radio.disconnect()
        radio.loop_stop()
