"""A damaged file gives a recording that can be used, or BadInput, and nothing else."""

import gzip
import json
import random

import numpy as np
import pytest

from biosignals import BadInput, Recording, Signal, detect, make_detector, read, write
from biosignals.files import limits
from tests.biosignals.files.support import (
    MOTION,
    NPZ_META,
    TIMES,
    dated,
    e4_files,
    npz_files,
    osdb_event,
    saved,
    table,
    zipped,
)
from tests.fuzzing import SCALE, damaged, reshaped

ROUNDS = 100 * SCALE
CSV = table(times=TIMES[:12])
DATED = table("date,time,hr,eda,label", dated("%d/%m/%Y,%X.%f"), 60, TIMES[:9])
ZONED = table(stamp=dated("%Y-%m-%dT%X.%f+01:00"), times=TIMES[:9])
EUROPEAN = "At 25 Hz\nx;y;z;pulse\nmg;mg;mg;bpm\n" + "1,5;-20;1.001,5;70 bpm\n0;2;998;\n" * 5
E4 = {name: text[:150] for name, text in e4_files().items() if text} | {"tags.csv": "1595862150"}
PHONE = {"Accelerometer.csv": CSV, "Gravity.csv": CSV, "Metadata.csv": "version\n3\n"}
EVENT = osdb_event() | {"sampleFreq": 0.4}
for point in EVENT["datapoints"]:
    point.update(rawData=point["rawData"][:2], rawData3D=point["rawData3D"][:6])
META = NPZ_META | {"segments": [[0, 1, "a"]], "started_at": "2024-03-14T23:59:50Z"}


def one_damaged(members, rng):
    name = rng.choice(sorted(members))
    return zipped(members | {name: damaged(members[name], rng)})


DAMAGE = {
    "csv": lambda rng, _: damaged(CSV, rng),
    "dated csv": lambda rng, _: damaged(rng.choice([DATED, ZONED]), rng),
    "european csv": lambda rng, _: damaged(EUROPEAN.encode(rng.choice(["utf-8", "utf-16"])), rng),
    "phone export": lambda rng, _: one_damaged(PHONE, rng),
    "e4": lambda rng, _: one_damaged(E4, rng),
    "osdb": lambda rng, _: damaged(json.dumps(EVENT), rng),
    "osdb shape": lambda rng, _: json.dumps(reshaped([EVENT, EVENT], rng)),
    "npz": lambda rng, _: one_damaged(npz_files(), rng),
    "npz meta": lambda rng, _: zipped(npz_files(meta=reshaped(META, rng))),
    "archive": lambda rng, _: damaged(
        rng.choice([zipped(npz_files()), gzip.compress(CSV.encode(), mtime=0)]), rng
    ),
    "edf": lambda rng, edf: damaged(edf.replace(b"EDF+C", rng.choice([b"EDF+C", b"EDF+D"])), rng),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", DAMAGE)
def test_only_bad_input_comes_out_of_a_damaged_file(tmp_path, kind):
    signals = {"acc": Signal("acc", 2, MOTION[:6]), "hr": Signal("hr", 1, np.arange(60.0, 63))}
    write(Recording(signals, seizures=[(0, 1)]), tmp_path / "a.edf")
    edf, detector = (tmp_path / "a.edf").read_bytes(), make_detector("osd")
    rng, refused = random.Random(kind), 0
    for _ in range(ROUNDS):
        try:
            recording = read(saved(tmp_path, DAMAGE[kind](rng, edf), "file"))
            assert 0 <= recording.seconds <= limits.MAX_SECONDS
            json.dumps([recording.seizures, recording.segments], allow_nan=False)
            if recording.seconds < 600 and not detector.unable(recording.signals):
                detect(recording, detector)
        except BadInput as error:
            refused += 1
            str(error).encode()
    assert 0 < refused < ROUNDS
