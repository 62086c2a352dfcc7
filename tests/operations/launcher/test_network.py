"""`ICTAL_LISTEN` on the real servers, in network namespaces that lead nowhere."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from operations.launcher.stack import ictal_command

pytestmark = pytest.mark.slow


@pytest.fixture
def isolated(tmp_path):
    if subprocess.run(["sh", "-c", "unshare --net ip link"], capture_output=True).returncode:
        pytest.skip("This needs `ip`, and the right to make a network namespace.")

    def run(*command):
        env = os.environ | {
            "ICTAL_HOME": str(tmp_path),
            "ICTAL_LISTEN": "192.168.77.20",
            "ICTAL_PUBLIC_URL": "https://ictal.example",
            "DATABASE_URL": "",
            "DJANGO_SETTINGS_MODULE": "backend.settings",
            "PYTHONPATH": str(Path(__file__).parents[3]),
        }
        command = ["unshare", "--net", *command]
        return subprocess.run(command, env=env, capture_output=True, text=True)

    return run


def test_an_address_that_comes_after_the_start_is_served_and_loopback_all_along(isolated, tmp_path):
    result = isolated(sys.executable, "-P", Path(__file__).with_name("late_address.py"), tmp_path)
    assert result.returncode == 0, result.stderr


def test_a_new_home_refuses_an_address_that_the_machine_lacks(isolated):
    result = isolated("sh", "-c", 'ip link set lo up && exec "$@"', "-", *ictal_command("up"))
    assert result.returncode == 1
    assert "error: ICTAL_LISTEN is 192.168.77.20, but this machine does not have" in result.stderr
