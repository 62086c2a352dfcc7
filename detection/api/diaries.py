"""Diaries that are brought in from files."""

from typing import Any

from drf_spectacular.utils import OpenApiParameter, extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.exceptions import PermissionDenied
from rest_framework.request import Request
from rest_framework.response import Response

from biosignals import BadInput
from detection.api.base import ForPatientSerializer, ScopedViewSet
from detection.diaries import planning, reading, report, sheets, storing, undoing
from detection.diaries.choices import Choices
from detection.diaries.dates import ORDERS
from detection.diaries.lengths import UNITS
from detection.models import DiaryImport
from patients import audit
from patients.api_base import PatientFilter

_PREVIEWED = 100


class DiaryImportSerializer(serializers.ModelSerializer):
    class Meta:
        model = DiaryImport
        fields = ["id", "patient", "name", "created_by", "created_at"]


class ImportContentsSerializer(DiaryImportSerializer):
    contents = serializers.SerializerMethodField(help_text="What undoing it would remove.")

    class Meta(DiaryImportSerializer.Meta):
        fields = [*DiaryImportSerializer.Meta.fields, "contents"]

    def get_contents(self, record: DiaryImport) -> dict[str, Any]:
        return vars(undoing.contents(record))


class DiaryFileSerializer(ForPatientSerializer):
    file = serializers.FileField()
    date_order = serializers.CharField(required=False, help_text=f"One of {', '.join(ORDERS)}.")
    length_unit = serializers.CharField(required=False, help_text=f"One of {', '.join(UNITS)}.")
    year = serializers.IntegerField(required=False, help_text="For dates that have none.")
    columns = serializers.JSONField(required=False, help_text='Such as `{"When": "date"}`.')

    def validate_columns(self, columns: Any) -> dict[str, str]:
        if not isinstance(columns, dict) or not all(isinstance(r, str) for r in columns.values()):
            raise serializers.ValidationError('Give an object, such as {"When": "date"}.')
        return columns


class DiaryImportViewSet(ScopedViewSet):
    """Imported diaries. They alert nobody, and deleting one undoes it."""

    queryset = DiaryImport.objects.all()
    filterset_class = PatientFilter

    def get_queryset(self) -> Any:
        return super().get_queryset().defer("added")

    def get_serializer_class(self) -> type[serializers.Serializer]:
        if self.action in ("create", "preview"):
            return DiaryFileSerializer
        return DiaryImportSerializer if self.action == "list" else ImportContentsSerializer

    @extend_schema(responses={200: dict, 201: dict})
    def create(self, request: Request) -> Response:
        """Import a file, sent as multipart form data. The status is 200 if nothing was new."""
        patient, name, diary = self._read(request)
        if diary.questions:
            asked = diary.questions.items()
            raise serializers.ValidationError({field: [str(question)] for field, question in asked})
        if reason := diary.why_empty():
            raise BadInput(reason)
        plan, record = storing.add(patient, request.user, name, diary)
        return Response(report.outcome(plan, record), 201 if record else 200)

    @extend_schema(responses={200: dict})
    @action(detail=False, methods=["post"])
    def preview(self, request: Request) -> Response:
        """Say what importing a file would do, with its first 100 new entries. Nothing is stored."""
        patient, _, diary = self._read(request)
        plan = planning.plan(patient, diary)
        audit.record(request.user, patient.pk, "view", request.path)
        entries = [report.entry(row) for row in plan.new[:_PREVIEWED]]
        return Response(report.outcome(plan) | {"entries": entries})

    @extend_schema(parameters=[OpenApiParameter("force", bool)], responses={204: None, 409: dict})
    def destroy(self, request: Request, pk: str) -> Response:
        """Undo an import. If people have added to its entries since, this needs `?force=true`."""
        record = self.get_object()
        if reason := undoing.why_not(record, request.user):
            raise PermissionDenied(reason)
        forced = request.query_params.get("force", "").lower() in ("true", "1")
        try:
            undoing.undo(record, request.user, None if forced else "")
        except BadInput as error:
            return Response({"detail": str(error), **vars(undoing.contents(record))}, 409)
        return Response(status=204)

    def _read(self, request: Request) -> tuple[Any, str, reading.Diary]:
        given = self.given(request)
        patient, file = given.pop("patient"), given.pop("file")
        sheets.check_size(file.size)
        return patient, file.name, reading.read(file.read(), patient, Choices(**given))
