"""The secret of the link that makes a home's first login. Only the home's owner can read it."""

import secrets
from contextlib import suppress

from core.home import Home

_FILE = "first-login"
#: This finds a login. `ictal enroll` also makes users, which have only a token.
ANY_LOGIN = "SELECT 1 FROM auth_user WHERE is_superuser OR left(password, 1) <> '!' LIMIT 1"


def renew(home: Home) -> None:
    # It has only letters and digits, so that a terminal makes a link of all of it.
    home.write(_FILE, {"secret": secrets.token_hex(20)})


def path(home: Home) -> str:
    """The link's path, or "" if there is no link."""
    secret = home.read(_FILE).get("secret")
    return f"/welcome/{secret}" if secret else ""


def is_right(home: Home, guess: str) -> bool:
    secret = home.read(_FILE).get("secret", "")
    return bool(secret) and secrets.compare_digest(guess.encode(), secret.encode())


def withdraw(home: Home) -> None:
    with suppress(OSError):
        (home.path / f"{_FILE}.json").unlink()
