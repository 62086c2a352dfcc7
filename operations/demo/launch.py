"""Starts the demo: `ictal up`, the stand-ins, and a process that acts as the wearables."""

import os

from django.utils.crypto import get_random_string

from core.home import Home, port_setting
from operations.launcher.console import Console
from operations.launcher.ports import LOOPBACK, free_port
from operations.launcher.processes import python_command
from operations.launcher.stack import DEFAULT_PORTS, Stack, clear_leftovers
from operations.launcher.status import StackStatus
from operations.standin import ModemStandIn, StandIn
from operations.standin.speaker import Speaker

PHONES_PORT = 8025
# The demo blanks these settings, so that it reaches no real server or monitor named in `.env`.
REAL_SETTINGS = (
    "DATABASE_URL",
    "REDIS_URL",
    "MQTT_URL",
    "ICTAL_SECRET_KEY",
    "ICTAL_PUBLIC_MQTT_URL",
    "ICTAL_HEARTBEAT_URL",
    "ICTAL_EMAIL_URL",
    "ICTAL_NTFY_URL",
)


def run(home: Home, console: Console) -> None:
    """Run the demo. Like `Stack.run`, this ends only with an exception."""
    clear_leftovers(home)
    ports = {name: port_setting(name) or free_port(usual) for name, usual in DEFAULT_PORTS.items()}
    web = f"http://{LOOPBACK}:{ports['ICTAL_WEB_PORT']}"
    if not (login := home.read("login")):
        login = {"username": "demo", "password": get_random_string(16)}
        home.write("login", login)

    sms_url = f"{web}/twilio/sms/"
    with (
        ModemStandIn(home.path, echo=console.say) as modem,
        Speaker(home.path) as speaker,
        StandIn(
            free_port(PHONES_PORT), modem, speaker, sms_url=sms_url, echo=console.say
        ) as twilio,
    ):
        os.environ.update(dict.fromkeys(REAL_SETTINGS, ""), ICTAL_PUBLIC_URL=web, **twilio.settings)
        os.environ.update({name: str(port) for name, port in ports.items()}, **modem.settings)
        os.environ.update(speaker.settings)
        stack = Stack(home, console, announces_stop=False)
        stack.servers["stand_ins"] = twilio.settings | modem.settings
        console.say(f"Starting the demo in {home.path}")

        def welcome(status: StackStatus) -> None:
            console.say(
                "\nThe demo is ready. Its patients are simulated, and no real phone will ring.\n"
                f"  Admin      {status.web}/admin/\n"
                f"  Username   {login['username']}\n"
                f"  Password   {login['password']}\n"
                f"  Phones     {twilio.url}/\n"
                f"  MQTT       {status.mqtt.host}:{status.mqtt.port}\n"
                "A patient is about to have a seizure: the text and the call will show here. "
                "Ctrl-C stops.\n"
            )

        wearables = stack.process("wearables", python_command(__package__), reports_ready=True)
        stack.run(welcome, [wearables])
