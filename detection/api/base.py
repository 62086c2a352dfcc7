"""What this app's endpoints share."""

from datetime import UTC, datetime
from typing import Any

from django.utils import timezone
from django_filters import NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import serializers, viewsets
from rest_framework.response import Response

from detection.episodes import reviews
from patients import audit
from patients.api_base import LARGEST_ID, PatientScopedMixin
from patients.models import Patient


class OnPatientsClock(serializers.Serializer):
    """Reads a time with no zone on the clock of the patient whose row it is."""

    def to_internal_value(self, data: Any) -> dict[str, Any]:
        given = super().to_internal_value(data)
        for value in given.values():
            if isinstance(value, datetime):
                reviews.check_year(value)
        owner: Any = self.instance or given.get("episode")
        patient = getattr(owner, "episode", owner).patient if owner else given["patient"]
        with timezone.override(patient.zone):
            given = super().to_internal_value(data)
        # Python compares and adds times of one zone by the clock, which a change of hour upsets.
        return {k: v.astimezone(UTC) if isinstance(v, datetime) else v for k, v in given.items()}


class ForPatientSerializer(serializers.Serializer):
    """The input of an action that needs a patient."""

    patient = serializers.PrimaryKeyRelatedField(queryset=Patient.objects.all())


class OfEpisodeFilter(FilterSet):
    """For rows that belong to an episode."""

    patient = NumberFilter(field_name="episode__patient_id", max_value=LARGEST_ID)
    episode = NumberFilter(field_name="episode_id", max_value=LARGEST_ID)


class ScopedViewSet(PatientScopedMixin, viewsets.ReadOnlyModelViewSet):
    """Lists and shows the rows of the user's patients."""

    def made(self, patient_id: int, shown: serializers.BaseSerializer, status: int) -> Response:
        """Audit an action that has made something for a patient, and return its response."""
        audit.record(self.request.user, patient_id, "change", f"POST {self.request.path}")
        return Response(shown.data, status)
