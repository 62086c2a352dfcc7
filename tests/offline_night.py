"""A whole Ictal on a home network with no route out, for a test and for a benchmark.

The server has a modem and a speaker. The other host is the wearable, and has a siren too.
"""

import json
import secrets
import sys
from contextlib import ExitStack, contextmanager

import psycopg

from operations.launcher import programs
from operations.launcher.stack import ictal_command
from operations.standin import ModemStandIn
from operations.standin.speaker import Speaker
from patients.tokens import digest_of
from tests.home_network import SERVER, offline_home
from tests.servers import running_command, wait_for
from tests.stack import RunningStack

MOTHER = "+12025550111"
_NO_INTERNET = ("TWILIO_ACCOUNT_SID", "TWILIO_AUTH_TOKEN", "TWILIO_FROM", "ICTAL_PUBLIC_URL")


@contextmanager
def offline_night(folder):
    programs.find("mosquitto")  # This may have to fetch it, which cannot be done inside.
    with ExitStack() as cleanup:
        yield OfflineNight(folder, cleanup)


class OfflineNight:
    def __init__(self, folder, cleanup):
        enter, self.folder = cleanup.enter_context, folder
        self._on_other_host = enter(offline_home())
        (bedroom := folder / "bedroom").mkdir()
        self.modem = enter(ModemStandIn(folder))
        self.speakers = {"server": enter(Speaker(folder)), "other host": enter(Speaker(bedroom))}
        settings = dict.fromkeys(_NO_INTERNET, "") | {"ICTAL_LISTEN": SERVER}
        settings |= self.modem.settings | self.speakers["server"].settings
        self.stack = enter(RunningStack(folder, **settings))
        self.database = enter(psycopg.connect(self.stack.database_url, autocommit=True))
        self.enrolment = self.stack.enroll("Ama", f"Efua={MOTHER}")

        secret = secrets.token_hex()
        self._add_siren("default", "")
        self._add_siren("", digest_of(secret))
        self.stack.home.siren_marker.touch()
        address = f"{self.stack.web.replace('127.0.0.1', SERVER)}/siren/#{secret}"
        command = [*self._on_other_host, sys.executable, "-m", "ictal_client", "siren", address]
        in_bedroom = self.speakers["other host"].settings
        enter(
            running_command(
                "siren", command, bedroom, lambda: self.are_playing("quiet"), **in_bedroom
            )
        )

    def wearable(self, *arguments):
        """Run `ictal simulate` on the other host."""
        (credentials := self.folder / "device.json").write_text(json.dumps(self.enrolment))
        broker = f"--host={SERVER}", f"--port={self.stack.mqtt_port}"
        simulate = ictal_command("simulate", f"--credentials={credentials}", *broker, *arguments)
        own_home = {"ICTAL_HOME": str(self.folder / "bedroom"), "MQTT_URL": ""}
        command = [*self._on_other_host, *simulate]
        return running_command("wearable", command, self.folder, lambda: True, **own_home)

    def are_playing(self, sound):
        return self.database.execute("SELECT played FROM alerts_siren").fetchall() == [(sound,)] * 2

    def wait_for_alarm(self):
        wait_for(lambda: all("alarm" in each.first for each in self.speakers.values()))

    def _add_siren(self, device, digest):
        self.database.execute(
            "INSERT INTO alerts_siren (patient_id, name, device, digest, played, problem) "
            "VALUES (%s, 'Bedroom', %s, %s, '', '')",
            [self.enrolment["patient"], device, digest],
        )
