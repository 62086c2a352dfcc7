"""The loader, with real forks. `test_up.py` covers it as a part of `ictal up`."""

import json
import os
import signal
import subprocess
import sys
from contextlib import closing

import psutil
import pytest

from core import chosen
from core.home import Home
from operations.launcher import linux
from operations.launcher.loader import client
from operations.launcher.processes import Process
from operations.launcher.stack import environment_for, ictal_command

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not client.IS_SUPPORTED, reason="needs Linux")]

#: An operator's own settings, which add the command `report`. It says what its process is like.
FILES = {
    "own_settings.py": "from backend.settings import *\nINSTALLED_APPS += ['own']\n",
    "own/__init__.py": "RELEASE = 'first'\n",
    "own/management/commands/report.py": """
import json, os, random, sys
import own
from django.conf import settings
from operations.management.base import IctalCommand

class Command(IctalCommand):
    def handle(self, **options):
        print(json.dumps({
            "forked": "operations.launcher.loader.forking" in sys.modules,
            "parent": os.getppid(), "leads a session": os.getsid(0) == os.getpid(),
            "files": sorted(map(int, os.listdir("/proc/self/fd"))), "random": random.random(),
            "release": own.RELEASE, "token": settings.ICTAL_NTFY_TOKEN,
            "days": settings.ICTAL_RETENTION_DAYS,
        }))
        sys.exit(3)
""",
}


class Loaded:
    """A loader that runs in a home of its own."""

    def __init__(self, folder):
        self.folder, self.home = folder, Home(folder)
        self.env = environment_for(self.home) | {"DJANGO_SETTINGS_MODULE": "own_settings"}
        self.env["PYTHONPATH"] = os.pathsep.join([str(folder), self.env.get("PYTHONPATH", "")])
        self.process = Process("loader", client.COMMAND, folder, folder / "loader.log", self.env)
        self.loader = client.Loader(self.process)

    def start(self, name="report"):
        (log := self.folder / "log").write_text("")
        process = Process(name, ictal_command(name), self.folder, log, self.env)
        process.fork = self.loader.fork
        process.start()
        return process

    def report(self):
        process = self.start()
        assert process.child.wait(100) == 3, process.log.read_text()
        *self.warnings, last = process.log.read_text().splitlines()
        return json.loads(last)


@pytest.fixture(scope="module")
def loaded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("loader")
    for name, text in FILES.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    Home(folder).secrets()
    own = Loaded(folder)
    with closing(own.loader):
        own.process.start()
        try:
            own.loader.wait_until_loaded()
            yield own
        finally:
            own.process.stop()
            linux.adopt_orphans(False)


@pytest.fixture(autouse=True)
def _patient(monkeypatch):
    monkeypatch.setattr(client, "ANSWER_SECONDS", 60)


def test_a_forked_process_is_the_supervisors_child_and_shares_no_file_or_random_state(loaded):
    first, second = loaded.report(), loaded.report()
    assert first["forked"] and first["leads a session"] and first["parent"] == os.getpid()
    assert len(first["files"]) == 4  # The fourth is the folder that was being listed.
    assert first["random"] != second["random"] and not loaded.warnings
    loader = psutil.Process(loaded.process.pid)
    assert loader.num_threads() == 1 and not loader.net_connections("inet")
    assert " ".join(loader.cmdline()).strip() == "ictal loader"


def test_a_setting_from_the_browser_reaches_a_forked_process(loaded):
    chosen.save(loaded.home, {"ICTAL_NTFY_TOKEN": "new"})
    found = loaded.report()
    assert (found["forked"], found["token"]) == (True, "new")


def test_any_other_new_setting_makes_an_ordinary_start(loaded):
    (env_file := loaded.folder / ".env").write_text("ICTAL_RETENTION_DAYS=7")
    try:
        found = loaded.report()
    finally:
        env_file.unlink()
    assert (found["forked"], found["days"]) == (False, 7)
    assert "Restart Ictal" in loaded.warnings[0]


def test_new_code_makes_an_ordinary_start(loaded):
    source = loaded.folder / "own/__init__.py"
    kept = source.rename(source.with_name("kept"))
    source.write_text("RELEASE = 'the second'")
    try:
        found = loaded.report()
    finally:
        kept.replace(source)
    assert (found["forked"], found["release"]) == (False, "the second")
    assert "Ictal's code has changed" in loaded.warnings[0]


def test_a_loader_that_answers_too_late_starts_no_second_copy(loaded, monkeypatch):
    monkeypatch.setattr(client, "ANSWER_SECONDS", 0.05)
    monkeypatch.setattr(client, "_PAUSE_SECONDS", 0)
    with monkeypatch.context() as patch:
        patch.setattr(loaded.loader, "_runs", lambda: True)  # So it seems to hang.
        loaded.process.send(signal.SIGSTOP)
        try:
            assert not loaded.report()["forked"]
        finally:
            loaded.process.send(signal.SIGCONT)
    # Requests are served in order, so the late one is dealt with first. It has the same log.
    monkeypatch.setattr(client, "ANSWER_SECONDS", 60)
    assert loaded.report()["forked"] and not loaded.warnings


def test_loading_reads_no_setting_that_a_forked_process_may_be_given_afresh():
    script = """
from django.conf import settings
from operations.launcher.loader import preloading, snapshot
settings.DEBUG
for name in snapshot.REPLACEABLE:
    delattr(settings, name)
preloading.load()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
