"""A small database of simulated data, and the copy of it that the first version wrote.

`stored/version-1.tar` is a backup taken after `fill()`, and `version-1.json` is what `contents()`
gave then. Every later version must open it whole, so neither is ever written again.
`version-1-shared-phone` is that version's backup of four simulated patients who share a phone, and
the order in which it then rang their contacts.
"""

import hashlib
import time
from pathlib import Path

from django.apps import apps
from django.db.models import Max, Min
from django.utils import timezone

from alerts import people, tasks
from alerts.delivery import threads
from alerts.escalation import plans, schedule
from alerts.models import Alert
from biosignals.simulation import simulate
from detection.episodes import clips
from detection.models import Clip
from detection.pipeline import loop
from devices import ingest
from devices.models import Device
from devices.playback import streaming
from devices.storage import windows
from patients.models import Patient
from portal import enrolment

FIRST_VERSION = Path(__file__).parent / "stored" / "version-1.tar"
SHARED_PHONE = FIRST_VERSION.with_name("version-1-shared-phone.tar")


def fill():
    """One simulated patient who has had a seizure, by way of the real ingest and detection."""
    new = enrolment.enroll("Ama", [("Efua", "+12025550143")], "Africa/Accra", simulated=True)
    enrolment.family_token(new.patient)
    recording = simulate("tonic-clonic", 50, onset=10)
    del recording.signals["emg"]
    for message in streaming.cut(recording, 5, round(time.time()) - 50):
        ingest.accept(new.device, message | {"location": {"lat": 5.65, "lon": -0.19}})
    loop.drain(120)
    tasks.advance()
    threads.wait()


def contents():
    """How many rows of each model load, and a digest of the samples in the windows and clips."""
    rows = {model._meta.label: len(model._base_manager.all()) for model in apps.get_models()}
    signals = {}
    for device in Device.objects.annotate(first=Min("windows__start"), last=Max("windows__end")):
        signals["windows"] = _digest(windows.read(device.pk, device.first, device.last))
    for clip in Clip.objects.all():
        (signals["clip"],) = map(_digest, clips.signals_of(clip).values())
    return {"rows": {label: count for label, count in rows.items() if count}, "signals": signals}


def calls():
    """Whom a seizure of each patient would ring, in order, and whose details their family has."""
    rung, seen = {}, {}
    for patient in Patient.objects.all():
        plan = plans.choose(patient, "tonic-clonic", timezone.now())
        turns = schedule.of_alert(Alert(patient=patient, kind="seizure", plan=plan)).turns
        rung[patient.name] = [[each.name, each.phone] for turn in turns for each in turn.contacts]
        own = people.changeable_by(patient.team.get().user)
        seen[patient.name] = [[person.name, person.phone] for person in own]
    patient.contacts.create(name="New", phone="+12025550199")  # Its person needs an unused id.
    return {"rung": rung, "seen": seen}


def _digest(signals):
    return {
        signal.name: {
            "start": signal.start,
            "hz": signal.hz,
            "samples": len(signal.values),
            "sha256": hashlib.sha256(signal.values.astype("<f4").tobytes()).hexdigest(),
        }
        for signal in windows.join(signals)
    }
