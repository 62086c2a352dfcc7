"""Enrols the demo's simulated patients, and streams their signals over MQTT."""

import threading
import time
from ctypes.util import find_library
from dataclasses import dataclass

from django.conf import settings
from django.contrib.auth.models import User
from django.db import connection, transaction

from alerts.sirens import on_server
from core.home import Home
from core.ready_file import report_ready
from detection.models import Episode
from devices.models import Device
from devices.playback import simulator
from devices.playback.player import Player
from ictal_client.siren import speaker
from operations.demo import past
from operations.launcher import status
from patients.models import Role
from portal import enrolment


@dataclass(frozen=True)
class DemoPatient:
    """A simulated patient. The phone numbers are from a range reserved for fiction."""

    name: str
    time_zone: str
    location: tuple[float, float]
    doing: str
    contacts: list[tuple[str, str]]


DEMO_PATIENTS = [
    DemoPatient(
        "Ama (simulated)",
        "Africa/Accra",
        (5.6508, -0.1870),
        "sleep",
        [("Ama's mother", "+12025550111"), ("Ama's father", "+12025550112")],
    ),
    DemoPatient(
        "Ben (simulated)",
        "Europe/London",
        (51.5073, -0.1657),
        "walking",
        [("Ben's partner", "+12025550121")],
    ),
    DemoPatient(
        "Chloe (simulated)",
        "America/New_York",
        (40.7812, -73.9665),
        "rest",
        [("Chloe's sister", "+12025550131")],
    ),
]
RESCUE_PLAN = (
    "An example plan, for the demo. Stay with them and note the time. Keep them safe from "
    "injury, and turn them on their side. Call an ambulance if it lasts five minutes."
)


@transaction.atomic
def enrol() -> list[tuple[DemoPatient, Device]]:
    """Return each wearer with their device, enrolling any that an earlier run did not leave."""
    login = Home(settings.ICTAL_HOME).read("login")
    user = User.objects.filter(username=login["username"]).first()
    user = user or User.objects.create_superuser(login["username"], password=login["password"])
    devices = Device.objects.filter(patient__simulated=True, drill=False).order_by("pk")
    wearers = [
        (wearer, devices.filter(patient__name=wearer.name).first() or _enrol(wearer, user))
        for wearer in DEMO_PATIENTS
    ]
    # Without ALSA, as on a small server, the sirens would only be faults.
    if find_library("asound"):
        for _, device in wearers:
            device.patient.sirens.get_or_create(name="Bedroom (simulated)", device=speaker.DEFAULT)
        on_server.mark_if_needed()
    return wearers


def _enrol(wearer: DemoPatient, user: User) -> Device:
    new = enrolment.enroll(wearer.name, wearer.contacts, wearer.time_zone, simulated=True)
    patient = new.patient
    patient.rescue_plan = RESCUE_PLAN
    patient.save()
    patient.places.create(name="Home", lat=wearer.location[0], lon=wearer.location[1])
    patient.team.create(user=user, role=Role.DOCTOR)
    return new.device


ONSET_SECONDS = 5


def stream(wearers: list[tuple[DemoPatient, Device]]) -> None:
    """Send every wearer's signals, with one seizure soon after the start.

    This returns only if a stream fails, and the launcher then starts this process again.
    """
    # The patient whose last seizure is oldest has this one, because a seizure soon after the
    # previous run's would only extend that episode.
    seizing = min((device for _, device in wearers), key=_last_seizure)
    connection.close()
    report_ready()
    while not status.of(Home(settings.ICTAL_HOME)).ready:
        time.sleep(0.3)

    ended = threading.Event()
    for wearer, device in wearers:
        scenario = "tonic-clonic" if device == seizing else wearer.doing
        arguments = (device, scenario, wearer.location, ended)
        threading.Thread(target=_wear, args=arguments, daemon=True).start()
    # The history is written while the seizure builds up, when the machine is otherwise idle.
    devices = [device for _, device in wearers]
    threading.Thread(target=past.write_all, args=[devices], daemon=True).start()
    ended.wait()


def _last_seizure(device: Device) -> float:
    episode = Episode.objects.filter(device=device).order_by("onset").last()
    return episode.onset.timestamp() if episode else 0


def _wear(
    device: Device, scenario: str, location: tuple[float, float], ended: threading.Event
) -> None:
    try:
        with Player.of(device) as player:
            simulator.stream(
                player, scenario, onset=ONSET_SECONDS, seed=device.pk, location=location
            )
    finally:
        ended.set()
