"""Who the broker admits, and what each may do: Mosquitto's password and ACL files.

`ictal broker` writes them, and rewrites the passwords from the database whenever `reload` asks.
"""

import base64
import hashlib
import hmac
import secrets
import time

from django.db import connection

from devices import mqtt
from devices.adafruit.protocol import ERRORS, FOLDERS, THROTTLE

RELOAD_CHANNEL = "ictal_broker"
# This is Mosquitto's default. Passwords are long and random, so more rounds would add nothing, and
# the broker checks every connected device's password again at each reload.
ROUNDS = 101

# A pattern admits any shard, so ingest checks that part of the topic.
DEVICE_RULES = [
    "write ictal/v1/+/%u/up",
    "write ictal/v1/+/%u/backlog",
    "read ictal/v1/+/%u/down",
]
# `ictal replay` and `ictal simulate` may act as any device.
PLAYER_RULES = [rule.replace("%u", "+") for rule in DEVICE_RULES]
ADAFRUIT_RULES = [
    *(f"readwrite %u/{folder}/#" for folder in FOLDERS),
    *(f"read %u/{topic}" for topic in (ERRORS, THROTTLE)),
]
INGEST_RULES = ["read #", "write ictal/v1/+/+/down"]
FEED_RULES = [f"readwrite {rule.split()[1].replace('%u', '+')}" for rule in ADAFRUIT_RULES]
# Erasure clears whatever is retained on a device's topics.
ERASER_RULES = INGEST_RULES + PLAYER_RULES + FEED_RULES
_RULES_BY_JOB = {"player": PLAYER_RULES, "feeds": FEED_RULES, "eraser": ERASER_RULES, "probe": []}


def hash_password(password: str) -> str:
    """The password as Mosquitto stores it: salted PBKDF2-HMAC-SHA512."""
    return _hash(password, secrets.token_bytes(12), ROUNDS)


def check_password(password: str, password_hash: str) -> bool:
    try:
        _, _, rounds, salt, _ = password_hash.split("$")
        expected = _hash(password, base64.b64decode(salt), int(rounds))
    except ValueError:
        return False
    return hmac.compare_digest(expected, password_hash)


def _hash(password: str, salt: bytes, rounds: int) -> str:
    digest = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, rounds)
    return f"$7${rounds}${base64.b64encode(salt).decode()}${base64.b64encode(digest).decode()}"


def reload() -> None:
    """Have the broker read the devices again. Postgres tells it when the transaction commits."""
    with connection.cursor() as cursor:
        cursor.execute("SELECT pg_notify(%s, '')", [RELOAD_CHANNEL])


def wait_until_accepted(username: str, password: str, seconds: float = 30) -> bool:
    """Whether the broker admits a device within `seconds`. Call it after the commit."""
    deadline = time.monotonic() + seconds
    while not mqtt.is_admitted(mqtt.connect_as(username, password)):
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True


def is_up() -> bool:
    """Whether the broker admits Ictal itself."""
    # It tries twice, because two processes that ask at the same moment share a client id.
    return any(mqtt.is_admitted(mqtt.connect("probe", persistent=False)) for _ in range(2))


def device_accounts() -> dict[str, str]:
    """The password hash of every device that is not revoked, by username."""
    from devices.models import Device

    devices = Device.objects.filter(revoked_at=None).exclude(password_hash="")
    return dict(devices.values_list("username", "password_hash"))


def own_accounts(password: str) -> dict[str, str]:
    return dict.fromkeys(map(mqtt.username_of, mqtt.ROLES), hash_password(password))


def access_rules() -> str:
    """The ACL file: a device has only its own topics, and only Ictal publishes on `down`."""
    lines = [f"pattern {rule}" for rule in DEVICE_RULES + ADAFRUIT_RULES]
    for role in sorted(mqtt.ROLES):
        rules = _RULES_BY_JOB.get(role.partition("-")[0], INGEST_RULES)
        lines += [f"user {mqtt.username_of(role)}", *(f"topic {rule}" for rule in rules)]
    return "\n".join(lines) + "\n"
