"""Files past a limit: each is refused as BadInput, in little memory."""

import io
import json
import os
import struct
import tracemalloc

import numpy as np
import pytest

from biosignals import BadInput, read
from biosignals.files import limits
from tests.biosignals.files.support import (
    TIMES,
    e4_files,
    npz_files,
    osdb_event,
    saved,
    table,
    zipped,
)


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
    "endless listing": (b"PK\x03\x04" + b"PK\x01\x02" * 10**5, "more files than"),
    "huge shape": (claiming_shape((10**12, 3)), "claims the shape"),
    "absent data": (claiming_shape((10**7, 3)), "claims the shape"),
    "nested json": ("[" * 100_000, "recursion limit"),
    "years": (table(times=[0, 0.04, 0.08, 1e8]), "31 days"),
    "empty weeks": (table(times=[*TIMES, 2e6]), "its gaps would take"),
    "absurd rate": (table("time (s),x,y,z", "{:.9f}".format, times=TIMES / 1e6), "rate of"),
    "many columns": ("1," * 5000 + "\n", "more columns"),
    "endless line": (table() + "1" * 9_000_000, "line longer"),
    "long header": ("x," * 300_000, "first line is over"),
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


@pytest.mark.parametrize(("head", "megabytes"), [("time,hr\n", 1024), ("[{}", 256)])
def test_a_huge_file_is_refused_unread(tmp_path, monkeypatch, head, megabytes):
    path = saved(tmp_path, head.ljust(5000))
    os.truncate(path, megabytes * 2**20 + 1)
    monkeypatch.setattr(type(path), "read_bytes", None)
    with pytest.raises(BadInput, match=f"{megabytes:,} MB"):
        read(path)


def test_a_table_with_too_many_lines_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_LINES", len(TIMES))
    with pytest.raises(BadInput, match="more lines than the limit"):
        read(saved(tmp_path, table()))
