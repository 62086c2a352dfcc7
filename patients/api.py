"""The REST API for patients, their places, medicines, pauses, times away and faults."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

from django.core.exceptions import ValidationError
from django.utils import timezone
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from patients import audit, away, medicines, monitoring, pauses, protection, rows
from patients.api_base import READING, CleanedSerializer, PatientFilter, PatientScopedMixin
from patients.models import Away, Fault, Medicine, Patient, Pause, Place


class ProtectionSerializer(serializers.Serializer):
    status = serializers.ChoiceField(protection.State.choices)
    reason = serializers.CharField()
    monitored = serializers.FloatField(help_text="The share of the last 24 hours, from 0 to 1.")
    away_until = serializers.DateTimeField(
        allow_null=True, help_text="While this is set, fault notices are silenced."
    )


class PatientSerializer(CleanedSerializer):
    protection = ProtectionSerializer(read_only=True)

    class Meta:
        model = Patient
        fields = [
            *("id", "name", "time_zone", "group", "room", "protection", "rescue_plan"),
            *("date_of_birth", "record_number", "diagnosis", "diary_only"),
            *("night_starts", "night_ends", "wear_from", "wear_until", "call_when_lost_at_night"),
            *("night_call_chosen", "bedtime_message", "morning_message"),
            *("cluster_count", "cluster_hours", "simulated", "created_at"),
        ]
        read_only_fields = ["simulated"]

    def update(self, instance: Patient, validated_data: dict[str, Any]) -> Patient:
        if "call_when_lost_at_night" in validated_data:
            validated_data["night_call_chosen"] = True
        return super().update(instance, validated_data)


class PlaceSerializer(CleanedSerializer):
    class Meta:
        model = Place
        fields = ["id", "patient", "name", "lat", "lon", "radius"]


class MedicineSerializer(CleanedSerializer):
    class Meta:
        model = Medicine
        fields = ["id", "patient", "name", "dose", "starts", "ends"]

    def save(self, **kwargs: Any) -> Medicine:
        before = self.instance and rows.columns_of(self.instance)
        medicine = super().save(**kwargs)
        old = audit.replaced(medicine, before) if before else None
        medicines.end_other_doses(medicine, self.context["request"].user, old)
        return medicine


class PauseSerializer(serializers.ModelSerializer):
    minutes = serializers.IntegerField(
        write_only=True, min_value=1, max_value=pauses.LONGEST_MINUTES
    )
    silences = serializers.CharField(read_only=True)

    class Meta:
        model = Pause
        fields = [
            *("id", "patient", "minutes", "reason", "silences_alerts"),
            *("starts", "ends", "silences"),
        ]
        read_only_fields = ["starts", "ends"]

    def create(self, validated_data: dict[str, Any]) -> Pause:
        return pauses.begin(**validated_data, user=self.context["request"].user)


class AwaySerializer(serializers.ModelSerializer):
    until = serializers.CharField(
        write_only=True, help_text="A time, or a date, which means the start of that day's night."
    )

    class Meta:
        model = Away
        fields = ["id", "patient", "until", "starts", "ends"]
        read_only_fields = ["starts", "ends"]

    def validate_until(self, text: str) -> date:
        try:
            return (date if len(text) <= len("2026-01-31") else datetime).fromisoformat(text)
        except ValueError:
            raise serializers.ValidationError("Write 2026-01-31, or 2026-01-31T18:00.") from None

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        patient, until = attrs["patient"], attrs["until"]
        if not isinstance(until, datetime):
            until = away.bedtime_on(patient, until)
        elif until.tzinfo is None:
            until = until.replace(tzinfo=patient.zone)
        try:
            away.check_end(until)
        except ValidationError as error:
            raise serializers.ValidationError({"until": error.messages}) from None
        return attrs | {"until": until.astimezone(UTC)}

    def create(self, validated_data: dict[str, Any]) -> Away:
        return away.begin(**validated_data, user=self.context["request"].user)


class FaultSerializer(serializers.ModelSerializer):
    cure = serializers.CharField(read_only=True, help_text="What to do about it.")

    class Meta:
        model = Fault
        fields = [
            *("id", "patient", "kind", "severity", "detail", "cure"),
            *("since", "opened_at", "closed_at"),
        ]


class PatientViewSet(PatientScopedMixin, mixins.UpdateModelMixin, viewsets.ReadOnlyModelViewSet):
    """Reads and changes patients. Enrolling needs higher layers, so ``portal.api`` extends this."""

    queryset = Patient.objects.all()
    serializer_class = PatientSerializer
    patient_path = "pk"
    for_carers = READING

    def get_object(self) -> Patient:
        return with_protection([super().get_object()])[0]

    def perform_update(self, serializer: Any) -> None:
        super().perform_update(serializer)
        with_protection([serializer.instance])

    def paginate_queryset(self, queryset: Any) -> list[Any]:
        return with_protection(super().paginate_queryset(queryset))


def with_protection(patients: list[Any]) -> list[Any]:
    """Give each patient the ``protection`` that their serializer shows."""
    now, statuses = timezone.now(), protection.statuses(patients)
    shares = monitoring.monitored_shares(list(statuses), now - timedelta(days=1), now)
    for patient in patients:
        status, share = statuses[patient.pk], round(shares[patient.pk], 4)
        patient.protection = {
            "status": status.state,
            "reason": status.reason,
            "monitored": share,
            "away_until": status.away and status.away.ends,
        }
    return patients


class PlaceViewSet(PatientScopedMixin, viewsets.ModelViewSet):
    """Named places, by which a plan can be chosen."""

    queryset = Place.objects.all()
    serializer_class = PlaceSerializer
    filterset_class = PatientFilter


class MedicineViewSet(PatientScopedMixin, viewsets.ModelViewSet):
    """Medicines, one row for each dose. A new dose ends the one before it."""

    queryset = Medicine.objects.all()
    serializer_class = MedicineSerializer
    for_carers = READING
    filterset_class = PatientFilter


class PauseViewSet(PatientScopedMixin, mixins.CreateModelMixin, viewsets.ReadOnlyModelViewSet):
    """Pauses. A new one starts now and replaces any other."""

    queryset = Pause.objects.all()
    serializer_class = PauseSerializer
    filterset_class = PatientFilter

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def end(self, request: Request, pk: str) -> Response:
        """End this pause now, if it is still running."""
        pause = self.get_object()
        pauses.in_force(now := timezone.now()).filter(pk=pause.pk).update(ends=now)
        self.old = {"ends": pause.ends}.copy
        pause.refresh_from_db()
        return Response(self.get_serializer(pause).data)


class AwayViewSet(PatientScopedMixin, mixins.CreateModelMixin, viewsets.ReadOnlyModelViewSet):
    """Times away without the device. A new one starts now and replaces any other."""

    queryset = Away.objects.all()
    serializer_class = AwaySerializer
    filterset_class = PatientFilter

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def end(self, request: Request, pk: str) -> Response:
        """End this time away now, if it is still running."""
        absence = self.get_object()
        away.in_force(now := timezone.now()).filter(pk=absence.pk).update(ends=now)
        self.old = {"ends": absence.ends}.copy
        absence.refresh_from_db()
        return Response(self.get_serializer(absence).data)


class FaultViewSet(PatientScopedMixin, viewsets.ReadOnlyModelViewSet):
    """What has weakened a patient's protection, newest first."""

    queryset = Fault.objects.all()
    serializer_class = FaultSerializer
    for_carers = READING
    filterset_class = PatientFilter


routes = [
    ("places", PlaceViewSet),
    ("medicines", MedicineViewSet),
    ("pauses", PauseViewSet),
    ("away", AwayViewSet),
    ("faults", FaultViewSet),
]
