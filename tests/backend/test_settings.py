"""Settings as a user gives them, seen through the `ictal` command."""

import os
import re
import subprocess
from pathlib import Path

import pytest

from core.home import Home, load_env_files
from operations.launcher.stack import ictal_command


@pytest.fixture
def ictal(tmp_path):
    def run(*arguments, **settings):
        env = os.environ | {"ICTAL_HOME": str(tmp_path / "home")}
        env |= {"DATABASE_URL": "", "DJANGO_ALLOW_ASYNC_UNSAFE": ""} | settings
        command = ictal_command(*arguments)
        return subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)

    return run


@pytest.mark.slow
def test_a_site_behind_https_passes_the_deployment_checks_and_no_file_is_made(ictal, tmp_path):
    twilio = {
        "TWILIO_ACCOUNT_SID": "AC" + "0" * 32,
        "TWILIO_AUTH_TOKEN": "0" * 32,
        "TWILIO_FROM": "+12025550100",
    }
    result = ictal(
        "check", "--deploy", "--fail-level=WARNING", ICTAL_PUBLIC_URL="https://a.example", **twilio
    )
    assert result.returncode == 0, result.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ICTAL_WEB_PORT", "eighty"),
        ("ICTAL_PUBLIC_URL", "ictal.example"),
        ("DATABASE_URL", "postgres://ictal:hunter2@db:port/ictal"),
    ],
)
def test_a_bad_setting_is_named_in_one_line(ictal, name, value):
    result = ictal("status", **{name: value})
    assert result.returncode == 1
    assert result.stderr.startswith(f"error: {name} must be")
    assert result.stderr.count("\n") == 1 and "hunter2" not in result.stderr


def test_a_command_that_needs_the_database_says_how_to_start_it(ictal):
    result = ictal("upgrade")
    assert result.returncode == 1
    assert "Start it with `ictal up`" in result.stderr


def test_the_environment_wins_over_the_env_file_and_that_over_the_homes(tmp_path, monkeypatch):
    (tmp_path / "home").mkdir()
    (tmp_path / ".env").write_text(
        '\ufeffA=file\r\nexport B="two words"\r\nD = spaced # why\r\nE=pass#word\r\n'
    )
    (tmp_path / "home" / ".env").write_text("B=home\nC=home\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", {"A": "set", "ICTAL_HOME": "home"})
    load_env_files()
    found = [os.environ.get(name) for name in "ABCDE"]
    assert found == ["set", "two words", "home", "spaced", "pass#word"]


def test_commands_follow_a_running_demo_only_from_a_home_never_used_for_real(tmp_path):
    home = Home(tmp_path)
    assert home.in_use() == home
    with home.demo.claimed():
        assert home.in_use() == home.demo
        home.secrets()
        assert home.in_use() == home


def test_every_setting_is_on_the_settings_page():
    root = Path(__file__).parents[2]
    folders = (root / "backend", root / "core", root / "operations")
    code = "".join(path.read_text() for folder in folders for path in folder.rglob("*.py"))
    read = set(re.findall(r'"((?:ICTAL|TWILIO)_[A-Z_]+|[A-Z]+_URL)"', code))
    assert "ICTAL_NTFY_URL" in read
    page = (root / "docs" / "reference" / "settings.md").read_text()
    assert read <= set(re.findall(r"`(\w+)`", page))
