"""The ways of starting Ictal that an operator's scripts and service files may use."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

import biosignals
from tests.releases.surface import CHECKOUT

pytestmark = pytest.mark.slow


def python(*arguments, folder, **settings):
    """Run outside the checkout, and with no settings module named, as a service would."""
    env = {name: value for name, value in os.environ.items() if name != "DJANGO_SETTINGS_MODULE"}
    env |= {"PYTHONPATH": str(CHECKOUT)} | settings
    command = [sys.executable, *map(str, arguments)]
    result = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


@pytest.mark.parametrize(
    "program",
    [
        ["-m", "backend"],
        [CHECKOUT / "manage.py"],
        # The `ictal` script that pip wrote for 7364e7d stays in place after a `git pull`.
        ["-c", "import sys; from backend.cli import main; sys.exit(main())"],
    ],
    ids=["module", "manage.py", "installed script"],
)
def test_each_way_of_running_a_command(program, tmp_path):
    (tmp_path / "pulse.csv").write_text("hr\n" + "70\n" * 60)
    arguments = ["detect", "pulse.csv", "--hz=1", "--detector=vitals", "--json"]
    found = json.loads(python(*program, *arguments, folder=tmp_path))
    assert found == [{"file": "pulse.csv", "events": []}]


def test_djangos_own_command_takes_the_settings_module(tmp_path):
    output = python(
        "-m", "django", "check", folder=tmp_path, DJANGO_SETTINGS_MODULE="backend.settings"
    )
    assert "no issues" in output


REQUEST = """
from gunicorn.util import import_app
from wsgiref.util import setup_testing_defaults

request = {"PATH_INFO": "/r/unknown"}
setup_testing_defaults(request)
page = import_app("backend.wsgi:application")(request, lambda status, headers: print(status))
print(b"".join(page).decode())
"""


def test_the_wsgi_application_serves_a_page(tmp_path):
    page = python("-c", REQUEST, folder=tmp_path)
    assert page.startswith("404") and "This link is not valid" in page


def test_an_operators_settings_module_builds_on_ours(tmp_path):
    (tmp_path / "own_settings.py").write_text(
        "from backend.settings import *\n"
        "INSTALLED_APPS += ['django.contrib.humanize']\n"
        "MIDDLEWARE.insert(1, 'django.middleware.http.ConditionalGetMiddleware')\n"
        "TEMPLATES[0]['DIRS'] = ['templates']\n"
    )
    (tmp_path / "templates/alerts").mkdir(parents=True)
    (tmp_path / "templates/alerts/no_alert.html").write_text("{% load humanize %}{{ 2|ordinal }}")
    page = python("-c", REQUEST, folder=tmp_path, DJANGO_SETTINGS_MODULE="own_settings")
    assert page.splitlines() == ["404 Not Found", "2nd"]


def test_celery_finds_the_app_and_its_tasks(tmp_path):
    (tmp_path / "tasks_of_celery.py").write_text(
        "import os\n"
        "from celery.signals import worker_init\n"
        "@worker_init.connect\n"
        "def report(sender, **_):\n"
        "    os.write(1, ' '.join(sender.app.tasks).encode())\n"
        "    os._exit(0)\n"  # The worker stops here, before it looks for Redis.
    )
    worker = ["worker", "-Q", "alert", "--include", "tasks_of_celery"]
    tasks = python("-m", "celery", "-A", "backend.celery", *worker, folder=tmp_path).split()
    assert {"alerts.advance", "detection.detect", "jobs.run"} <= set(tasks)


def test_the_fusion_fitter_starts(tmp_path):
    usage = python("-m", "biosignals.fusion", "--help", folder=tmp_path)
    assert usage.startswith("usage: python -m biosignals.fusion")


def test_read_takes_the_options_that_its_signature_does_not_list(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("wrist;pulse\n" + "1000,0;70,5\n" * 50)
    recording = biosignals.read(
        path,
        hz=25,
        units={"acc_mag": "mg"},
        channels={"wrist": "acc_mag", "pulse": "hr"},
        time_unit="s",
        date_order="dmy",
        decimal=",",
        part="1",
    )
    assert recording.seconds == 2
    assert np.allclose(recording.signals["acc_mag"].values, 1)
