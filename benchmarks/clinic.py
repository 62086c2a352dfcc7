"""A made-up clinic for ``benchmarks.pages``, written straight into the database."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from itertools import product
from random import Random

import numpy as np
from django.contrib.auth.models import User
from django.db import connection
from django.utils import timezone

from alerts.models import Alert, Contact, Delivery
from benchmarks.capacity.wearers import add_contacts
from biosignals import Signal
from biosignals.detectors import DEFAULT_DETECTOR
from biosignals.simulation import simulate
from detection.models import Clip, DayNote, Episode, Review
from devices import wire
from devices.models import Device, Window
from devices.storage import packing, partitions
from patients import liveness
from patients.models import Membership, Patient, Watch
from portal import enrolment

_ZONES = ["Europe/London", "Africa/Accra", "America/New_York", "Asia/Kolkata"]
_YEARS = 5
_IMPORTED = 10_000
_WATCHES = """
INSERT INTO patients_watch (patient_id, starts, ends)
SELECT id, day, day + interval '22 hours' FROM patients_patient,
    generate_series(date_trunc('day', created_at), now() - interval '1 day', '1 day') AS day
"""


def build(patients: int) -> tuple[User, Episode]:
    """One doctor of all the patients, and the latest episode of the one with the long record.

    That patient has had an episode a day for five years, and the others one a week for three
    months. Every episode has an alert and a delivery, and all but the latest have a review.
    The second patient also has a diary of 10,000 imported entries.
    """
    random, now = Random(0), timezone.now()
    first = enrolment.enroll("Long record", [("Kin", "+12025550100")], _ZONES[0], True).patient
    first.created_at = now - timedelta(365 * _YEARS)
    first.save()
    since = {"created_at": now - timedelta(91), "simulated": True}
    others = Patient.objects.bulk_create(
        Patient(name=f"Patient {n}", time_zone=_ZONES[n % 4], **since) for n in range(1, patients)
    )
    Device.objects.bulk_create(Device(patient=p, name="Wrist", username=p.pk) for p in others)
    add_contacts(Contact(patient=p, name="Kin", phone="+12025550101") for p in others)
    doctor = User.objects.create(username="doctor", is_staff=True)
    everyone = [first, *others]
    Membership.objects.bulk_create(
        Membership(patient=p, user=doctor, role="doctor") for p in everyone
    )
    for patient, days in product([first, others[0]], range(365 * _YEARS, 0, -120)):
        starts = (now - timedelta(days)).date()
        ends = starts + timedelta(119)
        patient.medicines.create(name="Lamotrigine", dose=f"{days} mg", starts=starts, ends=ends)

    events = [(first, days) for days in range(365 * _YEARS)]
    events += [(patient, days) for patient in others for days in range(0, 91, 7)]
    _episodes(events, doctor, random)
    _imported_diary(others[0], doctor, random)
    with connection.cursor() as cursor:
        cursor.execute(_WATCHES)
    Watch.objects.bulk_create(Watch(patient=p, starts=now, ends=now) for p in everyone)
    latest = first.episodes.latest("onset")
    _signals(latest, first.devices.get())
    with connection.cursor() as cursor:
        cursor.execute("VACUUM ANALYZE")
    return doctor, latest


def keep_alive() -> None:
    """Record the heartbeats and the watched time that ingest and the watchdog would."""
    now = timezone.now()
    for name in liveness.MAX_SILENCE:
        liveness.beat(name)
    Watch.objects.filter(
        starts__gt=now - timedelta(hours=1), ends__lt=now - timedelta(seconds=40)
    ).update(ends=now)


def _episodes(events: list[tuple[Patient, int]], doctor: User, random: Random) -> None:
    now, episodes = timezone.now(), []
    for patient, days in events:
        onset = now - timedelta(days + random.uniform(0.1, 1))
        status = random.choices(["confirmed", "rejected", "unsure"], [6, 3, 1])[0]
        episodes.append(
            Episode(
                patient=patient,
                onset=onset,
                alarm_at=onset + timedelta(seconds=15),
                end=onset + timedelta(seconds=90 if days == 0 else random.randint(20, 310)),
                status=status if days else "unreviewed",
                type=random.choice(["tonic-clonic", "tonic", "focal-impaired-consciousness"]),
                detector=DEFAULT_DETECTOR,
                reason="rhythmic shaking",
            )
        )
    Episode.objects.bulk_create(episodes, 1000)
    reviewed = (episode for episode in episodes if episode.status != "unreviewed")
    reviews = (Review(episode=e, user=doctor, role="doctor", verdict=e.status) for e in reviewed)
    Review.objects.bulk_create(reviews, 1000)
    closed = {"kind": "seizure", "state": "closed"}
    alerts = [
        Alert(patient=e.patient, episode=e, created_at=e.alarm_at, acknowledged_at=e.end, **closed)
        for e in episodes
    ]
    Alert.objects.bulk_create(alerts, 1000)
    sent = {"name": "Kin", "channel": "sms", "status": "delivered"}
    deliveries = (Delivery(alert=alert, created_at=alert.created_at, **sent) for alert in alerts)
    Delivery.objects.bulk_create(deliveries, 1000)


def _imported_diary(patient: Patient, doctor: User, random: Random) -> None:
    """Five years of entries, some with a count or with no time, and a missed dose each week."""
    now, origin = timezone.now(), patient.diary_imports.create(name="diary.csv")
    imported, entries = {"patient": patient, "diary_import": origin}, []
    for _ in range(_IMPORTED):
        onset = now - timedelta(random.uniform(0.1, 365 * _YEARS))
        entries.append(
            Episode(
                onset=onset,
                alarm_at=onset,
                end=onset + timedelta(seconds=random.randint(0, 310)),
                source="diary",
                status="confirmed",
                type=random.choice(["absence", "myoclonic", "tonic", "atonic", "tonic-clonic"]),
                timing=random.choices(["time", "day"], [4, 1])[0],
                count=random.choices([1, 12], [9, 1])[0],
                triggers=random.choice([[], ["stress"], ["lack of sleep", "illness"]]),
                notes="Stared for a while, and was tired afterwards.",
                **imported,
            )
        )
    Episode.objects.bulk_create(entries, 1000)
    said = {"user": doctor, "role": "family", "verdict": "confirmed", "diary_import": origin}
    Review.objects.bulk_create((Review(episode=entry, **said) for entry in entries), 1000)
    weeks = (now.date() - timedelta(days) for days in range(1, 365 * _YEARS, 7))
    DayNote.objects.bulk_create(DayNote(day=day, kind="missed_dose", **imported) for day in weeks)


def _signals(episode: Episode, device: Device) -> None:
    """A clip with every wearable signal and 23 channels of EEG, and ten minutes of windows."""
    margin, now = timedelta(seconds=60), timezone.now()
    clip = Clip.objects.create(
        episode=episode, start=episode.onset - margin, end=episode.end + margin, complete=True
    )
    values = np.random.default_rng(0).normal(0, 30, (256 * 210, 23)).round(1)
    eeg = Signal("eeg", 256, values, channels=tuple(f"E{n}" for n in range(23)))
    worn = simulate("tonic-clonic", 210, onset=60, lasts=90).signals.values()
    for part in _windows([*worn, eeg], clip.start.timestamp(), 210):
        clip.parts.create(device_number=device.pk, label=device.name, **part)
    live = _windows(list(simulate("sleep", 600).signals.values()), now.timestamp() - 300, 600)
    for day in {part["start"].date() for part in live}:
        partitions.create(day)
    Window.objects.bulk_create(Window(device=device, received_at=now, **part) for part in live)
    Device.objects.update(last_seen=now, last_live=now, battery=80)


def _windows(signals: list[Signal], origin: float, seconds: int) -> list[dict]:
    dated = [replace(signal, start=origin) for signal in signals]
    return [
        {
            "start": datetime.fromtimestamp(at, UTC),
            "end": datetime.fromtimestamp(at + 5, UTC),
            "kinds": wire.kinds_of(signal.name for signal in dated),
            "data": packing.pack(signal.between(at, at + 5) for signal in dated),
        }
        for at in np.arange(origin, origin + seconds - 1, 5)
    ]
