"""An operator's own translations are still found wherever 7364e7d found them."""

import json
import os
import shutil
import struct
import subprocess
import sys

import pytest
import requests

from ictal_client import Client
from tests.releases.surface import PACKAGES
from tests.servers import wait_for
from tests.stack import RunningStack

HELP = "Manual call for help from %(name)s: the help button was pressed at %(time)s."
BAD_LINK = "This link is not valid"

# Django reads `locale/` in each app's folder, and these were the apps of 7364e7d. A `git pull`
# leaves an operator's files there even when the app itself has moved.
APPS = ["alerts", "backend", "detection", "devices", "patients"]
APPS += ["backend/accounts", "backend/family", "backend/phone", "backend/simulator"]
# Each folder gets a language of its own, so that one process can try them all.
LANGUAGES = dict(zip(APPS, ["da", "de", "es", "fi", "fr", "it", "nl", "pl", "sv"], strict=True))


def write_catalogue(locale, language, translations):
    """Write a `.mo` file as `msgfmt` would, so that these tests need no GNU gettext."""
    entries = sorted(({"": "Content-Type: text/plain; charset=UTF-8\n"} | translations).items())
    texts = [entry[side].encode() for side in (0, 1) for entry in entries]
    header = struct.pack("<7I", 0x950412DE, 0, len(entries), 28, 28 + 8 * len(entries), 0, 0)
    table, strings = b"", b""
    for text in texts:
        table += struct.pack("<2I", len(text), len(header) + 8 * len(texts) + len(strings))
        strings += text + b"\0"
    path = locale / language / "LC_MESSAGES/django.mo"
    path.parent.mkdir(parents=True)
    path.write_bytes(header + table + strings)


@pytest.mark.slow
def test_a_catalogue_in_the_home_translates_a_text_a_call_and_a_page(tmp_path, migrated):
    stack = RunningStack(tmp_path, ICTAL_LANGUAGE="de")
    migrated.give_to(stack.home)
    german = {HELP: "%(name)s ruft um %(time)s um Hilfe.", BAD_LINK: "Dieser Link ist ungültig"}
    write_catalogue(stack.home.path / "locale", "de", german | {"voice\x04en-US": "de-DE"})
    with stack:
        device = stack.enroll("Ama", "Efua=+12025550143")
        login = device["username"], device["password"], device["topic"]
        with Client(f"mqtt://127.0.0.1:{stack.mqtt_port}", *login, spool=tmp_path / "spool") as own:
            own.help()
            wait_for(lambda: stack.twilio.texts() and stack.twilio.calls())
        assert any("Ama ruft um" in text.body for text in stack.twilio.texts())
        assert 'language="de-DE"' in stack.twilio.calls()[0].twiml
        assert german[BAD_LINK] in requests.get(f"{stack.web}/r/unknown", timeout=60).text


def copy_source(folder):
    """A copy of the source, so that the real checkout gets no catalogue."""
    for package in PACKAGES:
        shutil.copytree(package, folder / package.name, ignore=shutil.ignore_patterns("locale"))
    return folder


def ictal(checkout, home, *arguments):
    env = os.environ | {"ICTAL_HOME": str(home), "PYTHONPATH": str(checkout)}
    command = [sys.executable, "-m", "backend", *arguments]
    result = subprocess.run(command, cwd=checkout, env=env, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    return result.stdout


RENDER = """
import json
from django.template.loader import render_to_string
from django.test import Client, override_settings

found = {}
for language in %r:
    with override_settings(LANGUAGE_CODE=language):
        facts = {"topic": "alert", "alert": {"kind": "help"}, "name": "Ama", "time": "03:11"}
        text = render_to_string("alerts/messages/text.txt", facts)
        found[language] = text, Client(SERVER_NAME="localhost").get("/r/unknown").text
print(json.dumps(found))
"""


@pytest.fixture(scope="module")
def rendered(tmp_path_factory):
    """An alert's text and a page, by language, with a catalogue in each app's folder."""
    checkout = copy_source(tmp_path_factory.mktemp("checkout"))
    for app, language in LANGUAGES.items():
        marked = {HELP: f"Text for %(name)s from {app}.", BAD_LINK: f"Page from {app}."}
        write_catalogue(checkout / app / "locale", language, marked)
    script = RENDER % list(LANGUAGES.values())
    home = tmp_path_factory.mktemp("home")
    return json.loads(ictal(checkout, home, "shell", "--verbosity=0", "--command", script))


@pytest.mark.slow
@pytest.mark.parametrize("app", APPS)
def test_a_catalogue_in_an_apps_folder_translates_a_text_and_a_page(app, rendered):
    text, page = rendered[LANGUAGES[app]]
    assert f"Text for Ama from {app}." in text
    assert f"Page from {app}." in page


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("xgettext"), reason="needs GNU gettext")
def test_the_documented_commands_make_a_catalogue_in_the_home(tmp_path):
    checkout = copy_source(tmp_path / "checkout")
    ictal(checkout, tmp_path / "home", "makemessages", "-l", "de", "--no-wrap")
    ictal(checkout, tmp_path / "home", "compilemessages", "-l", "de")
    folder = tmp_path / "home/locale/de/LC_MESSAGES"
    assert f'msgid "{HELP}"' in (folder / "django.po").read_text()
    assert (folder / "django.mo").exists()
