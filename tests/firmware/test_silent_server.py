"""The whole MicroPython firmware, while the server goes silent wherever it could block."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from tests import programs

HERE = Path(__file__).parent


@pytest.mark.parametrize("failure", ["full buffer", "half a packet", "no suback", "no name"])
def test_the_board_keeps_its_button_buzzer_and_chirp_and_connects_again(failure):
    python = programs.find("micropython") or sys.executable
    bench = [python, HERE / "micropython_bench.py", HERE.parents[1] / "firmware/micropython"]
    seen = json.loads(subprocess.check_output([*bench, failure]))
    assert not seen["frozen"]
    alarm, *chirps = [at for at, on in seen["buzzes"] if on]
    silenced = next(at for at, on in seen["buzzes"] if at > alarm and not on)
    assert alarm < 6000 and 12_400 < silenced < 12_600
    assert max(np.diff([45_000, *chirps, 140_000])) < 17_100
    assert sum(seen["stalls"]) < 0.25 * 87, "tries to connect take little of the silence"
    assert len([at for at in seen["published"] if at > 130_000]) == pytest.approx(50, abs=1)
