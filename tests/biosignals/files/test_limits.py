"""Hostile and damaged files: each is refused as BadInput, in little memory."""

import io
import json
import os
import random
import struct
import tracemalloc

import numpy as np
import pytest

from biosignals import BadInput, Recording, Signal, read, write
from biosignals.files import limits
from tests.biosignals.files.support import (
    MOTION,
    TIMES,
    dated,
    e4_files,
    osdb_event,
    saved,
    table,
    zipped,
)

ROUNDS = int(os.environ.get("ICTAL_FUZZ_ROUNDS", 150))
TOKENS = [
    *(b"", b"0", b"-1", b"1e308", b"1e-308", b"9" * 30, b"nan", b"inf", b"null", b"[]", b"{}"),
    *(b'"', b",", b";", b"\t", b"\n", b"\0", b"\xff", b" ", b":", b"-", b".", b"true", b"time"),
]


def npy(array):
    content = io.BytesIO()
    np.save(content, array)
    return content.getvalue()


def npz_files(values=None):
    meta = {"signals": {"acc": {"hz": 25, "scale": 1, "start": 0}}, "seizures": [[0, 1]]}
    return {"meta.npy": npy(np.bytes_(json.dumps(meta))), "acc.npy": values or npy(MOTION[:9])}


def claiming_shape(shape):
    content = io.BytesIO()
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(content, header)
    return zipped(npz_files(content.getvalue()))


def claiming_size(size):
    content = bytearray(zipped({"ACC.csv": "0"}))
    struct.pack_into("<I", content, content.index(b"PK\x01\x02") + 24, size)
    return bytes(content)


def nested(depth):
    return zipped({"inner.zip": nested(depth - 1)} if depth > 1 else e4_files())


OVER_A_LIMIT = {
    "zip bomb": (claiming_size(2**29), "limit of 64 MB"),
    "nested archives": (nested(limits.MAX_NESTING + 1), "nest deeper"),
    "many members": (zipped({str(n): "" for n in range(limits.MAX_MEMBERS + 1)}), "10,000"),
    "huge shape": (claiming_shape((10**12, 3)), "claims the shape"),
    "absent data": (claiming_shape((10**7, 3)), "claims the shape"),
    "nested json": ("[" * 100_000, "recursion limit"),
    "years": (table(times=[0, 0.04, 0.08, 1e8]), "31 days"),
    "empty weeks": (table(times=[*TIMES, 2e6]), "its gaps would take"),
    "absurd rate": (table("time (s),x,y,z", "{:.9f}".format, times=TIMES / 1e6), "rate of"),
    "many columns": ("1," * 5000 + "\n", "more columns"),
    "long line": (table() + "1," * 40_000 + "\n", "more columns|line longer"),
    "e4 rate": (zipped({"HR.csv": "1595862148\n1e8\n60\n"}), "rate of"),
    "osdb rate": (json.dumps(osdb_event() | {"sampleFreq": 1e9}), "rate of"),
    "osdb gap": (json.dumps(osdb_event(arrivals=(5, 10, 15, 2e6))), "its gaps would take"),
}


@pytest.mark.parametrize("case", OVER_A_LIMIT)
def test_a_file_past_a_limit_is_refused_in_little_memory(tmp_path, case):
    content, cause = OVER_A_LIMIT[case]
    path = saved(tmp_path, content, "file")
    tracemalloc.start()
    try:
        with pytest.raises(BadInput, match=cause):
            read(path)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def test_a_huge_file_is_refused_unread(tmp_path):
    path = saved(tmp_path, "time,hr\n")
    os.truncate(path, limits.MAX_BYTES + 1)
    with pytest.raises(BadInput, match="1,024 MB"):
        read(path)


def mutated(content, rng):
    data = bytearray(content.encode() if isinstance(content, str) else content)
    for _ in range(rng.choice([1, 1, 2, 6])):
        at = rng.randrange(min(len(data), rng.choice([130, 10**9])) + 1)
        edit = rng.choice(
            [rng.choice(TOKENS), rng.choice(TOKENS), rng.randbytes(1), data[at:][:60]]
        )
        cut = len(edit) if rng.random() < 0.5 else rng.choice([0, 1, 2, 8, 40, 10**9])
        data[at : at + cut] = edit
    return bytes(data)


def one_mutated(members, rng):
    name = rng.choice(sorted(members))
    return zipped(members | {name: mutated(members[name], rng)})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["csv", "dated csv", "e4", "osdb", "npz", "zip", "edf"])
def test_only_bad_input_comes_out_of_a_damaged_file(tmp_path, kind):
    signals = {"acc": Signal("acc", 2, MOTION[:6]), "hr": Signal("hr", 1, np.arange(60.0, 63))}
    write(Recording(signals, seizures=[(0, 1)]), tmp_path / "a.edf")
    event = osdb_event()
    for point in event["datapoints"]:
        point.update(rawData=point["rawData"][:2], rawData3D=point["rawData3D"][:3])
    content, damage = {
        "csv": (table(times=TIMES[:12]), mutated),
        "dated csv": (
            table("date,time,hr,eda,label", dated("%d/%m/%Y,%X.%f"), 60, TIMES[:9]),
            mutated,
        ),
        "e4": ({name: text[:150] for name, text in e4_files().items() if text}, one_mutated),
        "osdb": (json.dumps(event), mutated),
        "npz": (npz_files(), one_mutated),
        "zip": (zipped(npz_files()), mutated),
        "edf": ((tmp_path / "a.edf").read_bytes(), mutated),
    }[kind]
    rng, refused = random.Random(kind), 0
    for _ in range(ROUNDS):
        try:
            recording = read(saved(tmp_path, damage(content, rng), "file"))
        except BadInput:
            refused += 1
        else:
            assert 0 <= recording.seconds <= limits.MAX_SECONDS
    assert 0 < refused < ROUNDS
