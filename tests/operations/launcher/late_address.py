"""A server that starts before it has its address. `test_network.py` runs this in a namespace."""

import os
import subprocess
import sys
import threading
from pathlib import Path

import django
import requests
from django.conf import settings

from core import network
from core.home import Home
from operations.launcher.ports import is_listening

ADDRESS = os.environ["ICTAL_LISTEN"]


def ip(*commands):
    for command in commands:
        subprocess.run(["ip", *command.split()], check=True)


def login_page(host):
    with requests.Session() as session:
        session.trust_env = False
        return session.get(f"http://{host}:8000/login/", allow_redirects=False, timeout=60)


def main(folder):
    django.setup()
    from devices import mqtt
    from operations.launcher.mosquitto import Broker
    from operations.launcher.stack import ictal_command
    from tests.servers import running_command, wait_for

    assert network.own_addresses() == [], "This must run in a network namespace of its own."
    ip("link set lo up")
    assert "does not have that address (it is on no network)" in network.why_absent(ADDRESS)
    assert network.host_to_show("0.0.0.0") == ""

    broker = Broker(Home(folder), network.LOOPBACK, 1883, "secret", settings.ICTAL_LISTEN)
    thread = threading.Thread(target=broker.serve, args=(print,))
    thread.start()
    try:
        with running_command("web", ictal_command("web", "--workers=1"), folder):
            wait_for(lambda: is_listening(1883))
            assert login_page(network.LOOPBACK).status_code == 200

            ip("link add docker0 type veth peer name wlan0")
            ip("link set docker0 up", "addr add 172.17.0.1/16 dev docker0")
            ip("link set wlan0 up", f"addr add {ADDRESS}/24 dev wlan0")
            assert network.host_to_show("0.0.0.0") == ADDRESS  # There is no default route.
            page = login_page(ADDRESS)
            assert page.status_code == 200 and "Secure" not in page.headers["Set-Cookie"]
            for host in (ADDRESS, network.LOOPBACK):
                at = mqtt.Address.of(f"mqtt://{host}")
                wait_for(
                    lambda at=at: mqtt.is_admitted(mqtt.connect_as("ictal-probe", "secret", at))
                )
            assert not is_listening(8000, "172.17.0.1") and not is_listening(1883, "172.17.0.1")
    finally:
        broker.stopping.set()
        thread.join()
    configuration = (broker.folder / "mosquitto.conf").read_text()
    assert configuration.count("use_username_as_clientid true") == 2


if __name__ == "__main__":
    main(Path(sys.argv[1]))
