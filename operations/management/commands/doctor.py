"""`ictal doctor`: look for whatever could keep an alert from going out."""

import json
from argparse import ArgumentParser
from dataclasses import asdict
from typing import Any

from django.core.management.base import BaseCommand

from operations import diagnostics


class Command(BaseCommand):
    help = (
        "Check the servers, disk, clock, certificates, Twilio and public URL. Exits 1 on a problem."
    )
    requires_system_checks = []

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("--json", action="store_true", help="print JSON")

    def handle(self, *args: Any, **options: Any) -> None:
        findings = diagnostics.examine()
        if options["json"]:
            rows = [{"check": name} | asdict(finding) for name, finding in findings.items()]
            self.stdout.write(json.dumps(rows))
        else:
            for name, finding in findings.items():
                level = finding.level if finding.level == "ok" else finding.level.upper()
                self.stdout.write(f"{level:<8} {name:<13} {finding.detail}")
                if finding.fix:
                    self.stdout.write(f"{'':<22} To fix: {finding.fix}")
        if any(finding.level == "problem" for finding in findings.values()):
            raise SystemExit(1)
