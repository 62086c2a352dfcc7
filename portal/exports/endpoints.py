"""The downloads, which take a bearer token or a browser's session."""

from collections.abc import Iterable
from datetime import date, timedelta
from typing import Any

from django.http import StreamingHttpResponse
from django.shortcuts import get_object_or_404
from django.utils.http import content_disposition_header
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.views import APIView

from biosignals.units import SIGNALS
from detection.models import Clip
from devices.api.intake import AlwaysFirstRenderer
from patients import access, audit
from patients.api_base import BadInputMixin
from patients.models import Patient
from portal.exports import (
    day_notes,
    episodes,
    erasure,
    fhir,
    readings,
    record,
    recordings,
    research,
    streams,
    views,
)
from portal.exports.scope import Scope
from portal.history.api import HistorySerializer
from portal.pages import find_patient

_CSV, _JSON, _ZIP = "text/csv; charset=utf-8", "application/json", "application/zip"


class DaysQuery(serializers.Serializer):
    first = serializers.DateField(
        required=False, help_text="The first day, by the patient's clock."
    )
    last = serializers.DateField(required=False, help_text="The last day, which is included.")

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        first, last = attrs.get("first"), attrs.get("last")
        if any(day and not date(1900, 1, 1) <= day < date(2200, 1, 1) for day in (first, last)):
            raise serializers.ValidationError("The years must be from 1900 to 2199.")
        if first and last and last < first:
            raise serializers.ValidationError("The last day is before the first.")
        return attrs


class ReadingsQuery(DaysQuery):
    signal = serializers.CharField(required=False, help_text="Only these, separated by commas.")

    def validate_signal(self, text: str) -> list[str]:
        if not set(names := text.split(",")) <= SIGNALS.keys():
            raise serializers.ValidationError(f"The signals are {', '.join(SIGNALS)}.")
        return names


class ResearchQuery(DaysQuery):
    minutes = serializers.IntegerField(
        default=10, min_value=1, max_value=30, help_text="The length of each stretch."
    )


class ErasureSerializer(serializers.Serializer):
    name = serializers.CharField(help_text="The patient's name, as a guard against a wrong id.")


class _ExportView(BadInputMixin, APIView):
    content_negotiation_class = AlwaysFirstRenderer
    _patient: Patient | None = None

    def patient(self, pk: int) -> Patient:
        self._patient = find_patient(self.request, pk)
        return self._patient

    def handle_exception(self, exc: Exception) -> Any:
        """A browser that followed a link or a form gets the exports page, with the reason."""
        answer = super().handle_exception(exc)
        in_browser = "text/html" in self.request.headers.get("Accept", "")
        if answer.status_code == 400 and self._patient and in_browser and not self.request.auth:
            return views.downloads_page(self.request._request, self._patient, answer.data)
        return answer

    def asked(self, pk: int, query: type[DaysQuery] = DaysQuery) -> tuple[Scope, dict[str, Any]]:
        patient, given = self.patient(pk), query(data=self.request.query_params)
        given.is_valid(raise_exception=True)
        data = given.validated_data
        return Scope(patient, data.get("first"), data.get("last")), data

    def send(
        self, scope: Scope, name: str, kind: str, contents: Iterable[bytes], prefix: str = ""
    ) -> StreamingHttpResponse:
        """Start a download. It is audited first, so that one which is broken off counts too."""
        days = f" from {scope.first}" * bool(scope.first) + f" to {scope.last}" * bool(scope.last)
        audit.record(self.request.user, scope.patient.pk, "export", name + days)
        filename = f"{prefix or f'patient-{scope.patient.pk}'}-{name}"
        headers = {"Content-Disposition": content_disposition_header(True, filename)}
        chunks = streams.throttled(streams.in_chunks(contents))
        return StreamingHttpResponse(chunks, kind, headers=headers)


def _download(name: str, kind: str, *parameters: Any) -> Any:
    responses = {(200, kind.partition(";")[0]): OpenApiTypes.BINARY}
    return extend_schema(name, [*parameters], responses=responses, tags=["exports"])


class Figures(_ExportView):
    @extend_schema("patients_history", [DaysQuery], responses=HistorySerializer, tags=["patients"])
    def get(self, request: Request, id: int) -> Response:
        """The figures of the history page and the report, by default of the last six months."""
        scope, _ = self.asked(id)
        figures = HistorySerializer(scope.summary()).data
        audit.record(request.user, id, "view", request.path)
        return Response(figures)


class ReportPdf(_ExportView):
    @_download("export_report", "application/pdf", DaysQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """Two pages for a visit. By default it covers the last six months."""
        # The import is late, because few processes need reportlab in memory.
        from portal.exports import report

        scope, _ = self.asked(id)
        return self.send(scope, "report.pdf", "application/pdf", [report.as_pdf(scope)])


class EpisodesCsv(_ExportView):
    @_download("export_episodes_csv", _CSV, DaysQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """A line for each episode."""
        scope, _ = self.asked(id)
        return self.send(scope, "episodes.csv", _CSV, episodes.as_csv(scope))


class EpisodesJson(_ExportView):
    @_download("export_episodes_json", _JSON, DaysQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """An object for each episode."""
        scope, _ = self.asked(id)
        return self.send(scope, "episodes.json", _JSON, episodes.as_json(scope))


class DayNotesCsv(_ExportView):
    @_download("export_day_notes_csv", _CSV, DaysQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """A line for each day marked free of seizures, and each missed dose."""
        scope, _ = self.asked(id)
        return self.send(scope, "day-notes.csv", _CSV, day_notes.as_csv(scope))


class DayNotesJson(_ExportView):
    @_download("export_day_notes_json", _JSON, DaysQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """An object for each day marked free of seizures, and each missed dose."""
        scope, _ = self.asked(id)
        return self.send(scope, "day-notes.json", _JSON, day_notes.as_json(scope))


class ReadingsCsv(_ExportView):
    @_download("export_readings_csv", _CSV, ReadingsQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """A line for each stored sample."""
        scope, asked = self.asked(id, ReadingsQuery)
        lines = readings.as_csv(readings.of(scope, asked.get("signal", ())))
        return self.send(scope, "readings.csv", _CSV, lines)


class ReadingsJson(_ExportView):
    @_download("export_readings_json", _JSON, ReadingsQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """An object for each signal of each stored window."""
        scope, asked = self.asked(id, ReadingsQuery)
        items = readings.as_json(readings.of(scope, asked.get("signal", ())))
        return self.send(scope, "readings.json", _JSON, items)


class FhirBundle(_ExportView):
    @_download("export_fhir", "application/fhir+json", DaysQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """Seizures and medicines as a FHIR R4 bundle."""
        scope, _ = self.asked(id)
        return self.send(scope, "fhir.json", "application/fhir+json", fhir.bundle(scope))


class ResearchZip(_ExportView):
    @_download("export_research", _ZIP, ResearchQuery)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """Labelled pre-onset and seizure-free stretches, with no name and no date."""
        scope, asked = self.asked(id, ResearchQuery)
        contents = research.archive(scope, timedelta(minutes=asked["minutes"]))
        return self.send(scope, "research.zip", _ZIP, contents, research.subject_of(scope.patient))


class RecordZip(_ExportView):
    @_download("export_record", _ZIP)
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """Everything that is stored about the patient."""
        patient = self.patient(id)
        return self.send(Scope(patient), "record.zip", _ZIP, record.archive(patient))


class ClipEdf(_ExportView):
    @_download("export_clip", "application/octet-stream")
    def get(self, request: Request, id: int) -> StreamingHttpResponse:
        """An episode's clip as EDF+, with annotations."""
        visible = access.restrict(Clip.objects.all(), request.user, "episode__patient")
        clip = get_object_or_404(visible.select_related("episode__patient"), episode=id)
        self._patient = clip.episode.patient
        scope, contents = Scope(self._patient), [recordings.as_edf(clip)]
        return self.send(scope, f"episode-{id}.edf", "application/octet-stream", contents)


class Erase(_ExportView):
    @extend_schema("erase", request=ErasureSerializer, responses={204: None}, tags=["exports"])
    def post(self, request: Request, id: int) -> Response:
        """Erase everything that is stored about the patient. This cannot be undone."""
        patient, given = self.patient(id), ErasureSerializer(data=request.data)
        given.is_valid(raise_exception=True)
        erasure.erase(request.user, patient, given.validated_data["name"])
        return Response(status=204)
