"""Commands and a program that send as a device, ready to paste."""

from collections.abc import Mapping
from dataclasses import dataclass
from shlex import quote

from devices.mqtt import Address

PLACEHOLDER = "PASSWORD"

_MESSAGE = """{"battery": 81, "signals":
      {"acc": {"hz": 25, "values": [[0, 0, 1], [0.02, 0, 0.99]]}}}"""
_PYTHON = """\
import time
from ictal_client import Client, Samples

url, topic = {url!r}, {topic!r}
login = {username!r}, {password!r}
with Client(url, *login, topic, on_state=print) as client:
    for _ in range(3):
        time.sleep(1)
        rows = [[0, 0, 1]] * 25  # yours: 1 s of [x, y, z], in g
        client.send(acc=Samples(rows, hz=25), battery=81)
    print("Stored." if client.flush(30) else "No receipt.")"""


@dataclass(frozen=True)
class Example:
    name: str
    note: str
    code: str


def examples(details: Mapping[str, str]) -> list[Example]:
    """From ``credentials.details``. Without a broker there is only the one for HTTP."""
    username, password, topic = details["Username"], details["Password"], details["Topic prefix"]
    curl = Example(
        "curl",
        "Prints a receipt, or the reason for a refusal.",
        f"curl {quote(details['HTTP address'])} \\\n"
        f"  -u {quote(f'{username}:{password}')} \\\n"
        f"  -d {quote(_MESSAGE)}",
    )
    if not (url := details.get("MQTT broker")):
        return [curl]
    at = Address.of(url)
    tls = " --tls-use-os-certs" if at.tls else ""
    publish = Example(
        "mosquitto_pub",
        "A device has one MQTT connection, so this briefly cuts off any other.",
        f"mosquitto_pub -h {quote(at.host)} -p {at.port}{tls} -q 1 \\\n"
        f"  -u {quote(username)} -P {quote(password)} \\\n"
        f"  -t {quote(topic + '/up')} \\\n"
        f"  -m {quote(_MESSAGE)}",
    )
    python = Example(
        "Python",
        "ictal_client comes with Ictal. It keeps each window until it has a receipt.",
        _PYTHON.format(url=url, topic=topic, username=username, password=password),
    )
    return [publish, curl, python]
