"""Months of simulated history for a demo patient, as finished rows that nothing will act on."""

from collections.abc import Iterable
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from itertools import cycle, pairwise
from random import Random
from typing import NamedTuple

import numpy as np
from django.contrib.auth.models import User
from django.db import connection, transaction
from django.utils import timezone

from alerts.models import Alert, ChannelName, Delivery, Response
from biosignals import Signal
from biosignals.detectors import DEFAULT_DETECTOR
from biosignals.seizure_types import TONIC_CLONIC
from biosignals.simulation import SCENARIOS, simulate
from detection.episodes import clips
from detection.models import Clip, Episode, Review
from devices import wire
from devices.models import Device
from devices.storage import packing
from patients.models import Role, Watch
from portal import history


class Prescription(NamedTuple):
    name: str
    dose: str
    first_day: int
    last_day: int | None


class Rate(NamedTuple):
    from_day: int
    seizures_per_30_days: int


@dataclass(frozen=True)
class Course:
    """A made-up course of illness. All of its days count back from today."""

    medicines: list[Prescription]
    rates: list[Rate]
    #: The days on which the device was not worn.
    unworn: range
    night_only: bool = False
    eeg: bool = False
    #: Whether the last weeks include a long seizure and a cluster.
    worrying: bool = False


COURSES = [
    Course(
        medicines=[
            Prescription("Levetiracetam", "500 mg twice a day", 400, 171),
            Prescription("Levetiracetam", "1000 mg twice a day", 170, None),
            Prescription("Lamotrigine", "100 mg twice a day", 75, None),
        ],
        rates=[Rate(240, 10), Rate(170, 7), Rate(75, 4), Rate(35, 2)],
        unworn=range(17, 22),
        eeg=True,
    ),
    Course(
        medicines=[
            Prescription("Carbamazepine", "400 mg twice a day", 500, 46),
            Prescription("Lacosamide", "100 mg twice a day", 45, None),
        ],
        rates=[Rate(240, 3), Rate(45, 5)],
        unworn=range(100, 124),
        worrying=True,
    ),
    Course(
        medicines=[Prescription("Lamotrigine", "150 mg twice a day", 130, None)],
        rates=[Rate(240, 3), Rate(130, 1)],
        unworn=range(60, 68),
        night_only=True,
    ),
]


DAYS = 240
#: No doctor has looked at the last few days, so that the review queue is not empty.
_UNREVIEWED_DAYS = 9
#: Only the latest episodes have clips, which take most of the time to make.
_CLIPS = 10
_FOCAL = "focal-impaired-consciousness"
_CAUSES = {"brushing teeth": "brushing-teeth", "sport": "running"}
_TRIGGERS = ["tiredness", "stress", "missed medicine", "illness"]

Reviewers = dict[Role, User | None]


class _PastEvent(NamedTuple):
    days_ago: int
    hour: float
    seconds: int
    #: A seizure's type, or a false alarm's cause.
    kind: str


def write_all(devices: Iterable[Device]) -> None:
    """Give each device's patient a history. The demo calls this in a thread, so no alert waits."""
    with closing(connection):
        for device, course in zip(devices, cycle(COURSES)):
            write(device, course)


@transaction.atomic
def write(device: Device, course: Course) -> None:
    """Write one patient's history, unless the patient is real or already has one."""
    patient = device.patient
    if not patient.simulated or patient.created_at < timezone.now() - timedelta(DAYS - 1):
        return
    random, today = Random(patient.name), history.today(patient)

    def at(days_ago: int, hour: float) -> datetime:
        day = today - timedelta(days_ago)
        return history.midnight(patient, day) + timedelta(seconds=round(hour * 3600))

    for name, dose, first, last in course.medicines:
        starts, ends = today - timedelta(first), today - timedelta(last) if last else None
        patient.medicines.create(name=name, dose=dose, starts=starts, ends=ends)

    monitored = []
    for day in range(DAYS + 1):
        if day not in course.unworn:
            off, on = (7.5, 18) if course.night_only else (18, 18 + random.uniform(0.7, 3))
            monitored += [(at(day, 0), at(day, off)), (at(day, on), at(day - 1, 0))]
    # Monitoring stops well before now, so that only live data can make the patient "protected".
    until = timezone.now() - timedelta(minutes=10)
    Watch.objects.bulk_create(
        Watch(patient=patient, starts=a, ends=min(b, until)) for a, b in monitored if a < until
    )

    family = User.objects.create_user(f"simulated-family-{patient.pk}")
    doctor = User.objects.filter(memberships__patient=patient, memberships__role="doctor").first()
    patient.team.create(user=family, role=Role.FAMILY)
    events = sorted(_events(course, random), key=lambda event: (-event.days_ago, event.hour))
    for index, (day, hour, seconds, kind) in enumerate(events):
        detected = day not in course.unworn and kind != _FOCAL
        if kind in _CAUSES and not detected:
            continue
        episode = _episode(device, at(day, hour), seconds, kind, detected, random)
        reviewers: Reviewers = {Role.FAMILY: family} if day > 3 or not detected else {}
        if day > _UNREVIEWED_DAYS:
            reviewers[Role.DOCTOR] = doctor
        _review(episode, kind, reviewers, unsure=kind == _FOCAL and random.random() < 0.15)
        if detected:
            _alert(episode, kind in _CAUSES, random)
        if seconds > history.LONG.total_seconds():
            given_at = episode.onset + history.LONG
            episode.rescue_doses.create(medicine="Midazolam", dose="10 mg", given_at=given_at)
        if index >= len(events) - _CLIPS and day not in course.unworn:
            _write_clip(episode, device, _CAUSES.get(kind, kind), course.eeg)

    # These updates come last, because they lock rows that a live alert may need.
    patient.created_at = at(DAYS, 0)
    patient.save(update_fields=["created_at"])
    for contact in patient.contacts.filter(position=1):
        contact.person.confirmed_at = at(DAYS, 12)
        contact.person.save(update_fields=["confirmed_at"])


def _events(course: Course, random: Random) -> list[_PastEvent]:
    found = [_PastEvent(2, random.uniform(1, 5), random.randint(65, 95), TONIC_CLONIC)]
    found.append(_PastEvent(3, random.uniform(6.8, 7.4), 40, "brushing teeth"))
    if course.worrying:
        found += [_PastEvent(6, 4.5, 340, TONIC_CLONIC)]
        found += [_PastEvent(12, hour, 70, TONIC_CLONIC) for hour in (1.3, 3.9, 6.2)]
    for (first, rate), (last, _) in pairwise([*course.rates, Rate(3, 0)]):
        count = round(rate * (first - last) / 30)
        for n in range(count):
            day = round(first - (n + random.random()) * (first - last - 1) / count)
            if random.random() < 0.3:
                found.append(
                    _PastEvent(day, random.uniform(8, 17), random.randint(25, 100), _FOCAL)
                )
            else:
                seconds = round(random.triangular(40, 170, 70))
                found.append(_PastEvent(day, random.triangular(0, 7, 4), seconds, TONIC_CLONIC))
    for day in range(DAYS - 5, 10, -17):
        found.append(_PastEvent(day, random.uniform(6.8, 7.4), 35, random.choice(list(_CAUSES))))
    return found


def _episode(
    device: Device, onset: datetime, seconds: int, kind: str, detected: bool, random: Random
) -> Episode:
    """Store an episode: as the device's if it was detected, or else as a diary entry."""
    episode = Episode(patient=device.patient, onset=onset, alarm_at=onset, created_at=onset)
    episode.end = onset + timedelta(seconds=seconds)
    if detected:
        episode.device, episode.detector, episode.type = device, DEFAULT_DETECTOR, TONIC_CLONIC
        episode.alarm_at += timedelta(seconds=random.randint(14, 22))
        episode.reason, episode.place = "rhythmic shaking (simulated)", "Home"
    else:
        episode.source, episode.type = Episode.Source.DIARY, kind
        episode.reason = "added to the diary (simulated)"
        episode.triggers = [random.choice(_TRIGGERS)]
    episode.save()
    return episode


def _review(episode: Episode, kind: str, reviewers: Reviewers, unsure: bool) -> None:
    cause = kind if kind in _CAUSES else ""
    for days, (role, user) in enumerate(reviewers.items()):
        episode.status = Review.Verdict.REJECTED if cause else Review.Verdict.CONFIRMED
        if unsure and role == Role.DOCTOR:
            episode.status = Review.Verdict.UNSURE
        episode.reviews.create(
            user=user,
            role=role,
            verdict=episode.status,
            cause=cause,
            notes="Simulated.",
            created_at=episode.end + timedelta(days=days, hours=1),
        )
    episode.save(update_fields=["status"])


def _alert(episode: Episode, false_alarm: bool, random: Random) -> None:
    """Store the episode's alert as closed, with nothing due, so that no worker acts on it."""
    raised, contacts = episode.alarm_at, list(episode.patient.contacts.all())
    answered = raised + timedelta(seconds=round(8 + random.lognormvariate(3, 0.8)))
    closed = max(answered, episode.end) + timedelta(minutes=1 if false_alarm else 9)
    alert = Alert.objects.create(
        patient=episode.patient,
        episode=episode,
        kind=Alert.Kind.SEIZURE,
        state=Alert.State.FALSE_ALARM if false_alarm else Alert.State.CLOSED,
        reason=episode.reason,
        happened_at=episode.onset,
        created_at=raised,
        acknowledged_at=answered,
        closed_at=closed,
    )
    sent = [(contact, ChannelName.SMS, Delivery.Status.DELIVERED) for contact in contacts]
    sent += [(first, ChannelName.VOICE, Delivery.Status.ACKNOWLEDGED) for first in contacts[:1]]
    common = dict.fromkeys(["created_at", "attempted_at", "sent_at"], raised)
    body = "Simulated history: this message was never sent."
    Delivery.objects.bulk_create(
        Delivery(
            alert=alert,
            contact=contact,
            name=contact.name,
            address=contact.phone,
            channel=channel,
            status=status,
            body=body,
            **common,
        )
        for contact, channel, status in sent
    )
    last = Response.Answer.FALSE_ALARM if false_alarm else Response.Answer.CLOSE
    Response.objects.bulk_create(
        Response(alert=alert, answer=answer, name=contact.name, contact=contact, at=when)
        for contact in contacts[:1]
        for answer, when in ((Response.Answer.ON_MY_WAY, answered), (last, closed))
    )


_EEG_HZ = 128
#: Each channel, and how strongly a seizure that begins in the left temporal lobe shows in it.
_MONTAGE = {
    "FP1-F7": 0.8,
    "F7-T7": 1.0,
    "T7-P7": 0.9,
    "P7-O1": 0.5,
    "FP2-F8": 0.4,
    "F8-T8": 0.45,
    "T8-P8": 0.35,
    "P8-O2": 0.25,
}


def _write_clip(episode: Episode, device: Device, scenario: str, eeg: bool) -> None:
    """Store a finished clip of ``scenario`` around the episode."""
    start, end = episode.onset - clips.MARGIN, episode.end + clips.MARGIN
    seconds, lead, lasts = (end - start).total_seconds(), clips.MARGIN.seconds, episode.seconds
    seed = round(start.timestamp())
    signals = list(simulate(scenario, seconds, onset=lead, lasts=lasts, seed=seed).signals.values())
    if eeg:
        times = np.arange(round(seconds * _EEG_HZ)) / _EEG_HZ - lead
        signals.append(_eeg(times, lasts if SCENARIOS[scenario].seizure else 0, seed))
    dated = (replace(s, start=start.timestamp(), values=s.values.round(3)) for s in signals)
    Clip.objects.create(episode=episode, start=start, end=end, complete=True).parts.create(
        device_number=device.pk,
        label=device.name,
        start=start,
        end=end,
        kinds=wire.kinds_of(signal.name for signal in signals),
        data=packing.pack(dated),
    )


def _eeg(times: np.ndarray, lasts: float, seed: int) -> Signal:
    """Simulate EEG: background with alpha, then from time 0 a slowing rhythm, then suppression."""
    noise = np.random.default_rng(seed).normal(size=(len(times), len(_MONTAGE)))
    hz = np.fft.rfftfreq(len(times), 1 / _EEG_HZ)
    shape = 220 / (2 + hz) + 35 * np.exp(-((hz - 10) ** 2))
    values = np.fft.irfft(np.fft.rfft(noise, axis=0) * shape[:, None] / 2, len(times), axis=0)
    if lasts:
        progress = np.clip(times / lasts, 0, 1)
        phase = 2 * np.pi * np.cumsum(8 - 5.5 * progress) / _EEG_HZ
        wave = np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + 0.25 * np.sin(3 * phase + 2)
        size = (30 + 60 * np.sqrt(progress)) * ((times >= 0) & (times < lasts))
        values *= np.where(times < lasts, 1, 0.4)[:, None]
        values += np.outer(size * wave, list(_MONTAGE.values()))
    return Signal("eeg", _EEG_HZ, values.round(1), channels=tuple(_MONTAGE))
