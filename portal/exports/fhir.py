"""A patient's seizures and medicines as a FHIR R4 bundle."""

from collections.abc import Iterator
from datetime import date
from typing import Any
from uuid import UUID

import numpy as np
import orjson
from django.utils import timezone
from django.utils.crypto import salted_hmac

from detection.episodes import clips
from detection.models import Clip, DayNote, Episode
from portal import history
from portal.exports import streams
from portal.exports.scope import Scope
from portal.history import Period, details

Resource = dict[str, Any]

_SNOMED, _LOINC = "http://snomed.info/sct", "http://loinc.org"
_UCUM = "http://unitsofmeasure.org"
_TERMS = "http://terminology.hl7.org/CodeSystem"
_SUSPECTED, _SEIZURE = ("91175000", "Seizure"), ("313307000", "Epileptic seizure")
_STATUSES = {"confirmed": "final", "rejected": "entered-in-error"}
#: For each signal: its LOINC codes, a title, its UCUM unit, and how the value is chosen.
_VITALS: dict[str, tuple[list[str], str, str, Any]] = {
    "hr": (["8867-4"], "Highest pulse during the seizure", "/min", np.max),
    "spo2": (["2708-6", "59408-5"], "Lowest oxygen saturation during the seizure", "%", np.min),
}


def bundle(scope: Scope) -> streams.Stream:
    head = {"resourceType": "Bundle", "type": "collection", "timestamp": timezone.now()}
    yield orjson.dumps(head).removesuffix(b"}") + b',"entry":'
    yield from streams.json_list(_Entries(scope))
    yield b"}\n"


class _Entries:
    def __init__(self, scope: Scope) -> None:
        self.scope, self.patient = scope, scope.patient
        self.subject = _reference("patient", self.patient.pk)

    def __iter__(self) -> Iterator[Resource]:
        patient = self.patient
        yield from self._patient()
        for device in patient.devices.filter(drill=False):
            name = {"name": device.name, "type": "user-friendly-name"}
            own = _reference("device", device.pk)
            yield self._entry("Device", own, deviceName=[name], patient=self.subject)
        yield from self._medicines()
        episodes = self.scope.episodes().exclude(~history.POSSIBLE, history.HELP_OR_FALL)
        detailed = details.with_details(episodes).select_related("clip").prefetch_related("reviews")
        for episode in streams.in_batches(detailed):
            yield self._event(episode)
            yield from self._doses(episode)
            if episode.status == Episode.Status.CONFIRMED and hasattr(episode, "clip"):
                yield from self._vitals(episode, episode.clip)
        period = self.scope.period()
        yield from self._clusters(period)
        yield from self._day_notes(period)

    def _entry(self, kind: str, own: Resource, **fields: Any) -> Resource:
        resource = {"resourceType": kind, "id": own["reference"].removeprefix("urn:uuid:")}
        if self.patient.simulated:
            test_data = {"system": f"{_TERMS}/v3-ActReason", "code": "HTEST"}
            resource["meta"] = {"security": [test_data]}
        return {"fullUrl": own["reference"], "resource": resource | _pruned(fields)}

    def _patient(self) -> Iterator[Resource]:
        patient, record_number = self.patient, {"system": f"{_TERMS}/v2-0203", "code": "MR"}
        identifier = {"type": {"coding": [record_number]}, "value": patient.record_number}
        yield self._entry(
            "Patient",
            self.subject,
            identifier=[identifier] if patient.record_number else None,
            name=[{"text": patient.name}],
            birthDate=patient.date_of_birth,
        )
        if patient.diagnosis:
            own, code = _reference("diagnosis", patient.pk), {"text": patient.diagnosis}
            yield self._entry("Condition", own, code=code, subject=self.subject)

    def _medicines(self) -> Iterator[Resource]:
        first, last = self.scope.first or date.min, self.scope.last or date.max
        today = history.today(self.patient)
        for medicine in self.patient.medicines.filter(starts__lte=last).exclude(ends__lt=first):
            status = "intended" if medicine.starts > today else "active"
            yield self._entry(
                "MedicationStatement",
                _reference("medicine", medicine.pk),
                status="completed" if medicine.ends and medicine.ends < today else status,
                medicationCodeableConcept={"text": medicine.name},
                subject=self.subject,
                effectivePeriod={"start": medicine.starts, "end": medicine.ends},
                dosage=[{"text": medicine.dose}],
            )

    def _event(self, episode: Episode) -> Resource:
        confirmed = episode.status == Episode.Status.CONFIRMED
        code, display = _SEIZURE if confirmed else _SUSPECTED
        name = episode.get_type_display()
        kind = {"system": "urn:ictal:seizure-type", "code": episode.type, "display": name}
        return self._entry(
            "Observation",
            _reference("episode", episode.pk),
            status=_STATUSES.get(episode.status, "preliminary"),
            code={"coding": [{"system": _SNOMED, "code": code, "display": display}]},
            subject=self.subject,
            effectivePeriod=self._period(episode),
            valueCodeableConcept={"coding": [kind], "text": name},
            device=_reference("device", episode.device_id) if episode.device_id else None,
            note=[{"text": episode.reason}, {"text": episode.notes}, *self._notes(episode)],
            component=_components(episode),
        )

    def _notes(self, episode: Episode) -> Iterator[Resource]:
        for review in details.reviews_with_notes(episode):
            at = self.patient.local(review.created_at)
            yield {"authorString": review.role, "time": at, "text": review.notes}

    def _doses(self, episode: Episode) -> Iterator[Resource]:
        for dose in episode.rescue_doses.all():
            yield self._entry(
                "MedicationAdministration",
                _reference("dose", dose.pk),
                status="completed",
                medicationCodeableConcept={"text": dose.medicine},
                subject=self.subject,
                effectiveDateTime=self.patient.local(dose.given_at),
                reasonReference=[_reference("episode", episode.pk)],
                # FHIR allows a dosage only with a quantity, and ours is free text.
                note=[{"text": dose.dose}],
            )

    def _vitals(self, episode: Episode, clip: Clip) -> Iterator[Resource]:
        event = episode.event
        signals = [signal for own in clips.signals_of(clip).values() for signal in own]
        category = {"system": f"{_TERMS}/observation-category", "code": "vital-signs"}
        for name, (codes, title, unit, pick) in _VITALS.items():
            during = [s.between(event.onset, event.end).values for s in signals if s.name == name]
            values = np.concatenate([np.empty(0), *(piece.ravel() for piece in during)])
            if len(values := values[values > 0]):
                quantity = {"unit": unit, "system": _UCUM, "code": unit}
                yield self._entry(
                    "Observation",
                    _reference(name, episode.pk),
                    status="final",
                    category=[{"coding": [category]}],
                    code={"coding": [{"system": _LOINC, "code": c} for c in codes], "text": title},
                    subject=self.subject,
                    focus=[_reference("episode", episode.pk)],
                    effectivePeriod=self._period(episode),
                    valueQuantity={"value": round(float(pick(values)), 1), **quantity},
                )

    def _clusters(self, period: Period) -> Iterator[Resource]:
        rule = f"{self.patient.cluster_count} or more in {self.patient.cluster_hours} h"
        for cluster in period.clusters:
            first, last = cluster.entries[0], cluster.entries[-1]
            settled = all(entry.status == Episode.Status.CONFIRMED for entry in cluster.entries)
            timed = all(entry.timed for entry in cluster.entries)
            start, end = (entry.onset if timed else entry.day for entry in (first, last))
            yield self._entry(
                "Observation",
                _reference("cluster", first.pk),
                status="final" if settled else "preliminary",
                code={"text": f"Seizure cluster ({rule})"},
                subject=self.subject,
                effectivePeriod={"start": start, "end": end},
                valueInteger=cluster.count,
                hasMember=[_reference("episode", entry.pk) for entry in cluster.entries],
            )

    def _day_notes(self, period: Period) -> Iterator[Resource]:
        for note in period.notes:
            own = _reference("day note", note.pk)
            shared = {"subject": self.subject, "effectiveDateTime": note.day}
            if note.kind == DayNote.Kind.MISSED_DOSE:
                medicine = {"medicationCodeableConcept": {"text": note.text or "not named"}}
                yield self._entry(
                    "MedicationAdministration", own, status="not-done", **medicine, **shared
                )
            else:
                # The note is still sent once it is contradicted, to correct an earlier export.
                said = {"code": {"text": "Day free of seizures"}, "note": [{"text": note.text}]}
                free = not period.contradicts(note)
                yield self._entry(
                    "Observation", own, status="final", valueBoolean=free, **said, **shared
                )

    def _period(self, episode: Episode) -> Resource:
        start = self.scope.began(episode)
        return {"start": start, "end": self.patient.local(episode.end) if episode.timed else start}


def _components(episode: Episode) -> list[Resource]:
    found: dict[str, Resource] = {"Count": {"valueInteger": episode.count}}
    if episode.seconds:
        length = {"value": round(episode.seconds, 3), "unit": "s", "system": _UCUM, "code": "s"}
        found["Length of one"] = {"valueQuantity": length}
    said = details.observations(episode) | {"Attached": ", ".join(details.media(episode))}
    found |= {heading: {"valueString": text} for heading, text in said.items() if text.strip()}
    return [{"code": {"text": heading}, **value} for heading, value in found.items()]


def _reference(kind: str, pk: int) -> Resource:
    """A reference that is the same in every export, so that a second import adds no duplicates."""
    digest = salted_hmac("fhir", f"{kind} {pk}", algorithm="sha256").digest()
    return {"reference": UUID(bytes=digest[:16], version=4).urn}


def _pruned(value: Any) -> Any:
    """Remove nulls and empty texts, lists and objects, none of which FHIR allows."""
    if isinstance(value, dict):
        pairs = ((key, _pruned(item)) for key, item in value.items())
        return {key: item for key, item in pairs if item is not None} or None
    if isinstance(value, list):
        return [item for item in map(_pruned, value) if item is not None] or None
    return value.strip() or None if isinstance(value, str) else value
