"""`ictal status`: whether `ictal up` is ready, and where."""

import json
from argparse import ArgumentParser
from typing import Any

from django.conf import settings

from core.home import Home
from operations.launcher import status, welcome
from operations.management.base import IctalCommand


class Command(IctalCommand):
    help = "Say whether Ictal is ready, where it listens, and which processes run."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--json", action="store_true", help="print JSON, and always exit 0")

    def handle(self, *args: Any, **options: Any) -> None:
        home = Home(settings.ICTAL_HOME)
        found = status.of(home)
        if options["json"]:
            mqtt = {"host": found.mqtt.host, "port": found.mqtt.port}
            answer = {"ready": found.ready, "web": found.web, "mqtt": mqtt}
            if found.listen:
                problem = {"problem": found.home_network_problem()}
                answer["home_network"] = found.on_home_network() | problem
            self.stdout.write(json.dumps(answer | {"processes": found.processes}))
            return
        self.stdout.write("Ready." if found.ready else f"Not ready: {'; '.join(found.problems)}.")
        if found.processes:
            places = {"Home": home.path, "Web": found.web}
            places["MQTT"] = f"{found.mqtt.host}:{found.mqtt.port}"
            if found.listen:
                urls = " and ".join(found.on_home_network().values())
                places["Network"] = found.home_network_problem() or urls
            pids = {name: f"pid {pid}" for name, pid in found.processes.items()}
            for name, value in (places | pids).items():
                self.stdout.write(f"  {name:<10} {value}")
        if found.ready and (lines := welcome.invitation(home, found)):
            self.stdout.write("\n".join(lines))
        if not found.ready:
            raise SystemExit(1)
