"""What this app's endpoints share."""

from typing import Any

from django_filters import NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import serializers, viewsets
from rest_framework.request import Request
from rest_framework.response import Response

from biosignals import BadInput
from patients import audit
from patients.api_base import LARGEST_ID, PatientScopedMixin
from patients.models import Patient


class ForPatientSerializer(serializers.Serializer):
    """The input of an action that needs a patient."""

    patient = serializers.PrimaryKeyRelatedField(queryset=Patient.objects.all())


class OfEpisodeFilter(FilterSet):
    """For rows that belong to an episode."""

    patient = NumberFilter(field_name="episode__patient_id", max_value=LARGEST_ID)
    episode = NumberFilter(field_name="episode_id", max_value=LARGEST_ID)


class ScopedViewSet(PatientScopedMixin, viewsets.ReadOnlyModelViewSet):
    """Lists and shows the user's patients' rows, and answers ``BadInput`` with a 400."""

    def handle_exception(self, exc: Exception) -> Response:
        if isinstance(exc, BadInput):
            exc = serializers.ValidationError({"non_field_errors": [str(exc)]})
        return super().handle_exception(exc)

    def given(self, request: Request) -> dict[str, Any]:
        """An action's input, checked by its serializer."""
        serializer = self.get_serializer(data=request.data)
        serializer.is_valid(raise_exception=True)
        return serializer.validated_data

    def made(self, patient_id: int, shown: serializers.BaseSerializer, status: int) -> Response:
        """Audit an action that has made something for a patient, and return its response."""
        audit.record(self.request.user, patient_id, "change", f"POST {self.request.path}")
        return Response(shown.data, status)
