"""Applying saved settings, to small real processes that stand in for Ictal's own."""

import pytest

from core import chosen
from core.home import Home
from operations.launcher import changes, status, supervisor
from operations.launcher.processes import Process
from tests.servers import wait_for

#: Each notes its start, and the one named `web` cannot start with the token "poison".
SCRIPT = """
echo $0 >>starts
[ $0 = web ] && grep -q poison servers.json && exit
touch "$1"
exec sleep 600
"""


class Launcher:
    def __init__(self, home, running, said):
        self.home, self.running, self.said = home, running, said
        self.record(chosen={})
        (home.path / "ready").mkdir()
        for name in ("ingest", "broker", "web", "alert"):
            ready = status.ready_file(home, name)
            process = Process(name, ["sh", "-c", SCRIPT, name, str(ready)], home.path)
            process.prepare = lambda ready=ready: ready.unlink(missing_ok=True)
            running.start(process)
            wait_for(ready.exists)
        self.changes = changes.Changes(home, running, {}, self.record)

    def record(self, **facts):
        self.home.write("servers", self.home.read("servers") | facts)

    def step(self):
        self.running.restart_stopped()
        self.changes.step()
        return not chosen.is_pending(self.home)

    def apply(self, **values):
        """Save, wait until that is dealt with, and return the processes that started, in order."""
        (starts := self.home.path / "starts").write_text("")
        chosen.save(self.home, values)
        wait_for(self.step)
        return starts.read_text().split()


@pytest.fixture
def launcher(tmp_path, monkeypatch):
    monkeypatch.setattr(supervisor, "RESTART_GAP_SECONDS", 0)
    home, said = Home(tmp_path), []
    with home.claimed(), supervisor.Supervisor(home, "processes", said.append) as running:
        yield Launcher(home, running, said)


def test_only_what_reads_a_setting_is_restarted_and_the_alert_worker_alone(launcher):
    assert launcher.apply(ICTAL_NTFY_TOKEN="secret") == ["alert", "web"]
    assert launcher.said == ["Applied from the browser: ICTAL_NTFY_TOKEN."]
    assert sorted(launcher.apply(ICTAL_LISTEN="127.0.0.2")) == ["alert", "broker", "web"]
    assert launcher.apply(ICTAL_HEARTBEAT_URL="https://monitor.example") == ["web"]


def test_a_setting_that_the_environment_overrides_restarts_nothing(launcher, monkeypatch):
    monkeypatch.setenv("ICTAL_NTFY_TOKEN", "fixed")
    assert launcher.apply(ICTAL_NTFY_TOKEN="secret") == []


def test_a_change_with_which_a_process_cannot_start_is_undone(launcher):
    launcher.apply(ICTAL_NTFY_TOKEN="good")
    launcher.apply(ICTAL_NTFY_TOKEN="poison")
    home = launcher.home
    assert chosen.saved(home) == chosen.in_force(home) == {"ICTAL_NTFY_TOKEN": "good"}
    assert "undone, because web did not start" in home.read("servers")["refusal"]
    assert status.ready_file(home, "web").exists()


@pytest.mark.parametrize("text", ["{", "[]", '{"ICTAL_DEBUG": "1"}', '{"ICTAL_NTFY_URL": "x"}'])
def test_a_damaged_file_leaves_the_last_settings_in_force(launcher, text):
    launcher.apply(ICTAL_NTFY_TOKEN="good")
    (launcher.home.path / "chosen.json").write_text(text)
    assert launcher.step() and launcher.step()
    assert sum("cannot be used" in line for line in launcher.said) == 1
    assert chosen.latest(launcher.home) == {"ICTAL_NTFY_TOKEN": "good"}
