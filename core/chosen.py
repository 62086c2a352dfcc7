"""The settings that an administrator chooses in the browser, which are kept in the home.

The web server saves them, and `ictal up` puts them in force and records that it has. They are kept
as JSON and never put in the environment, so no value can set anything but itself.
"""

import fcntl
import json
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from urllib.parse import urlsplit

from biosignals.errors import BadInput
from core import network
from core.home import Home

Values = dict[str, str]
NAMES = (
    *("ICTAL_LISTEN", "ICTAL_MODEM", "ICTAL_NTFY_URL", "ICTAL_NTFY_TOKEN", "ICTAL_HEARTBEAT_URL"),
    *("TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN", "TWILIO_FROM"),
)
_FILE = "chosen"


def check(name: str, value: object) -> None:
    """Raise `BadInput` for anything with which a process could not start. It quotes no secret."""
    if name not in NAMES:
        raise BadInput(f"{name!r} cannot be chosen in the browser.")
    if not (isinstance(value, str) and re.fullmatch(r"[!-~]{1,500}", value)):
        raise BadInput("Use up to 500 plain letters, digits and signs, with no space or accent.")
    if name == "ICTAL_LISTEN":
        network.parse_listen(value)
    if name.endswith("_URL") and not _is_web_address(value):
        raise BadInput("Write a whole address, which begins with https:// or http://.")


def _is_web_address(text: str) -> bool:
    with suppress(ValueError):
        url = urlsplit(text)
        return url.scheme in ("https", "http") and bool(url.hostname) and url.port != 0
    return False


def is_fixed(name: str) -> bool:
    """Whether the environment or a `.env` file gives a setting, and so wins."""
    return bool(os.environ.get(name, "").strip())


def saved(home: Home) -> Values:
    """What was last saved. A file that cannot be used is an error, and never "no settings"."""
    path = home.path / f"{_FILE}.json"
    try:
        values = json.loads(path.read_text())
        for name, value in values.items():
            check(name, value)
    except (FileNotFoundError, NotADirectoryError):
        return {}
    except (OSError, ValueError, AttributeError, BadInput) as error:
        raise BadInput(f"{path} cannot be used: {error}") from None
    return values


def latest(home: Home) -> Values:
    """What was last saved or, if that is damaged, what was last in force."""
    try:
        return saved(home)
    except BadInput:
        return home.read("servers").get("chosen", {})


def in_force(home: Home) -> Values:
    """What a process that starts now should use."""
    return home.read("servers").get("chosen", {}) if home.is_running() else latest(home)


def value_of(name: str, values: Mapping[str, str]) -> str:
    return os.environ.get(name, "").strip() or values.get(name, "")


def is_pending(home: Home) -> bool:
    """Whether `ictal up` has yet to finish applying what was saved."""
    wanted, record = latest(home), home.read("servers")
    return home.is_running() and (record.get("applying") or wanted != record.get("chosen", {}))


def save(home: Home, changes: Mapping[str, str]) -> None:
    """Change some settings. An empty value removes one."""
    with _changing(home):
        values = {name: value for name, value in (latest(home) | dict(changes)).items() if value}
        for name, value in values.items():
            check(name, value)
        home.write(_FILE, values)


def undo(home: Home, failed: Values, before: Values) -> None:
    """Take back a change that did not work, and keep whatever has been saved since."""
    with _changing(home):
        newer = {name: now for name in NAMES if (now := latest(home).get(name)) != failed.get(name)}
        home.write(_FILE, {name: value for name, value in (before | newer).items() if value})


@contextmanager
def _changing(home: Home) -> Iterator[None]:
    folder = os.open(home.path, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
