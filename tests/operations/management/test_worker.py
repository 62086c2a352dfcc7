"""Workers that give way lower their own priority, and that of no other process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

# Two workers start together, as with `ictal up`. Then one takes the place of a script that has
# started another process, as with `ictal ingest & exec ictal worker jobs`.
_START = """
import os, subprocess, time, django
django.setup()
from operations.management.commands.worker import _give_way

def start(name, niceness, others=0):
    if os.fork():
        return
    os.setsid()
    kept = [subprocess.Popen("cat", stdin=subprocess.PIPE) for _ in range(others)]
    _give_way(niceness)
    os.write(1, f"{name}={open('/proc/self/autogroup').read().split()[-1]} ".encode())
    os._exit(0)

start("detect", 5), start("jobs", 15), os.wait(), os.wait()
time.sleep(0.15)
start("shared", 15, others=1), os.wait()
"""


@pytest.mark.skipif(not Path("/proc/self/autogroup").exists(), reason="Linux has no autogroups")
def test_each_worker_lowers_its_session_unless_another_process_is_in_it():
    # Linux lets an administrator change sessions as often as they like.
    as_user = ["setpriv", "--bounding-set=-sys_admin"] if os.geteuid() == 0 else []
    said = subprocess.check_output([*as_user, sys.executable, "-c", _START], text=True, timeout=60)
    assert sorted(said.split()) == ["detect=5", "jobs=15", "shared=0"]
