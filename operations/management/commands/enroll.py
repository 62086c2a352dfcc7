"""`ictal enroll`: add a patient, and print the credentials of their device."""

import json
from argparse import ArgumentParser
from typing import Any

from django.core.exceptions import ValidationError
from django.core.management.base import CommandError
from django.db import transaction

from devices import broker, credentials
from devices.models import LoggerLink
from devices.sensor_logger import addresses
from operations.management.base import IctalCommand
from portal import enrolment

_FOR_A_PERSON = """\
Enrolled patient {patient}, with device {device} and the default plan.

  MQTT username  {username}
  MQTT password  {password}
  MQTT broker    {mqtt_url}
  Publish to     {topic}/up
  HTTP address   {http_url}
  API token      {api_token}
  Sensor Logger  {sensor_logger_url}

The password, the token and the Sensor Logger address are shown only this once."""


class Command(IctalCommand):
    help = "Enrol a patient, with contacts, a device and the default plan."

    def add_arguments(self, parser: ArgumentParser) -> None:
        parser.add_argument("name", help="the patient's name, as written and spoken in alerts")
        parser.add_argument(
            "--contact",
            action="extend",
            nargs="+",
            default=[],
            metavar="NAME=PHONE",
            help="someone to alert; give them in the order in which they are called",
        )
        parser.add_argument(
            "--time-zone",
            "--timezone",
            metavar="ZONE",
            help="such as Europe/London (default: this machine's)",
        )
        parser.add_argument(
            "--detects-itself",
            action="store_true",
            help="the device runs its own detector, as the OpenSeizureDetector app does",
        )
        parser.add_argument(
            "--watch",
            action="store_true",
            help="a watch will send through Sensor Logger, so never use its phone's motion",
        )
        parser.add_argument("--json", action="store_true", help="print JSON")

    def handle(self, *args: Any, **options: Any) -> None:
        try:
            contacts = [enrolment.parse_contact(text) for text in options["contact"]]
            zone = options["time_zone"] or enrolment.local_time_zone()
            with transaction.atomic():
                made = enrolment.enroll(
                    options["name"], contacts, zone, detects_itself=options["detects_itself"]
                )
                if options["watch"]:
                    addresses.set_worn(made.device, LoggerLink.Worn.WATCH)
                token = enrolment.family_token(made.patient)
        except ValidationError as error:
            raise CommandError(" ".join(error.messages)) from None
        accepted = broker.wait_until_accepted(made.device.username, made.password)
        details = credentials.details(made.device, made.password)
        result = {
            "patient": made.patient.pk,
            "device": made.device.pk,
            "username": made.device.username,
            "password": made.password,
            "topic": made.device.topic,
            "mqtt_url": details.get("MQTT broker", ""),
            "http_url": details["HTTP address"],
            "api_token": token,
            "sensor_logger_url": made.sensor_logger_url,
        }
        self.stdout.write(json.dumps(result) if options["json"] else _FOR_A_PERSON.format(**result))
        if not contacts:
            self.stderr.write("Nobody will be alerted until the patient has a contact.")
        if not accepted:
            raise CommandError("Enrolled, but the broker does not answer. See `ictal status`.")
