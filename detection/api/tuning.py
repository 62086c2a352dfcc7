"""The detectors, and each patient's settings, resting levels and models."""

from typing import Any

from django.db.models.fields.json import KeyTransform
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers, viewsets
from rest_framework.decorators import action
from rest_framework.parsers import MultiPartParser
from rest_framework.request import Request
from rest_framework.response import Response

from biosignals.detectors import detector_classes
from detection.api.base import ForPatientSerializer, ScopedViewSet
from detection.models import DetectorSetting, RestingLevel, SettingChange, TrainedModel
from detection.tuning import changes, resting
from detection.tuning.setups import default_mode
from patients.api_base import PatientFilter


class DetectorSerializer(serializers.Serializer):
    name = serializers.CharField()
    summary = serializers.CharField()
    caution = serializers.CharField()
    trainable = serializers.BooleanField()
    default_mode = serializers.SerializerMethodField()
    parameters = serializers.SerializerMethodField(help_text="Each one's JSON Schema, with `unit`.")

    def get_default_mode(self, detector: Any) -> str:
        return default_mode(detector.name)

    def get_parameters(self, detector: Any) -> dict[str, Any]:
        return changes.schema_of(detector.name)


class SettingSerializer(serializers.ModelSerializer):
    parameters = serializers.DictField(required=False, help_text="The rest keep their defaults.")
    warnings = serializers.SerializerMethodField(help_text="Says so if nothing would alert.")

    class Meta:
        model = DetectorSetting
        fields = ["id", "patient", "detector", "mode", "parameters", "warnings"]
        validators: list[Any] = []  # posting a detector again changes its setting

    def get_warnings(self, setting: DetectorSetting) -> list[str]:
        known = self.context.setdefault("warnings", {})
        if setting.patient_id not in known:
            known[setting.patient_id] = changes.warnings(setting.patient_id)
        return known[setting.patient_id]

    def create(self, validated_data: dict[str, Any]) -> DetectorSetting:
        patient, name = validated_data.pop("patient"), validated_data.pop("detector")
        return changes.change(patient.pk, name, self.context["request"].user, **validated_data)

    def update(self, instance: DetectorSetting, validated_data: dict[str, Any]) -> DetectorSetting:
        own = {"patient": instance.patient, "detector": instance.detector}
        for name, value in own.items():
            if validated_data.get(name, value) != value:
                raise serializers.ValidationError({name: "This cannot be changed."})
        return self.create(validated_data | own)


class ChangeSerializer(serializers.ModelSerializer):
    class Meta:
        model = SettingChange
        fields = ["id", "patient", "user", "detector", "before", "after", "at"]


class RestingLevelSerializer(serializers.ModelSerializer):
    class Meta:
        model = RestingLevel
        fields = ["id", "patient", "signal", "level", "learned_at"]


class TrainedModelSerializer(serializers.ModelSerializer):
    summary = serializers.JSONField(read_only=True, allow_null=True)

    class Meta:
        model = TrainedModel
        fields = [
            *("id", "patient", "detector", "state", "origin", "summary"),
            *("created_at", "made_live_at"),
        ]


class ModelFileSerializer(ForPatientSerializer):
    file = serializers.FileField(help_text="As `ictal train` wrote it.")


class DetectorViewSet(mixins.ListModelMixin, viewsets.GenericViewSet):
    """Every detector, with its parameters and what to beware of."""

    serializer_class = DetectorSerializer
    filter_backends: list[Any] = []

    def get_queryset(self) -> Any:
        return list(detector_classes().values())


class SettingViewSet(
    mixins.CreateModelMixin, mixins.UpdateModelMixin, mixins.DestroyModelMixin, ScopedViewSet
):
    """How detectors run for a patient. One that has no setting runs in its default mode."""

    queryset = DetectorSetting.objects.all()
    serializer_class = SettingSerializer
    filterset_class = PatientFilter

    def perform_destroy(self, instance: DetectorSetting) -> None:
        changes.reset(instance.patient_id, instance.detector, self.request.user)


class ChangeViewSet(ScopedViewSet):
    """Who changed a detector's mode, parameters or model, and how."""

    queryset = SettingChange.objects.all()
    serializer_class = ChangeSerializer
    filterset_class = PatientFilter


class RestingLevelViewSet(ScopedViewSet):
    """Each sensor's level while the wearer was calm."""

    queryset = RestingLevel.objects.all()
    serializer_class = RestingLevelSerializer
    filterset_class = PatientFilter

    @extend_schema(responses={201: RestingLevelSerializer(many=True)}, filters=False)
    @action(
        detail=False, methods=["post"], serializer_class=ForPatientSerializer, pagination_class=None
    )
    def learn(self, request: Request) -> Response:
        """Take the levels from the last 30 s. A 400 says why the wearer is not calm."""
        patient = self.given(request)["patient"]
        levels = resting.learn(patient.pk)
        return self.made(patient.pk, RestingLevelSerializer(levels, many=True), 201)


class TrainedModelViewSet(ScopedViewSet):
    """Trained models. A new one runs silently until it is made live."""

    queryset = TrainedModel.objects.defer("data").annotate(summary=KeyTransform("summary", "data"))
    serializer_class = TrainedModelSerializer
    filterset_class = PatientFilter

    @extend_schema(responses={201: TrainedModelSerializer})
    @action(
        detail=False,
        methods=["post"],
        serializer_class=ModelFileSerializer,
        parser_classes=[MultiPartParser],
    )
    def upload(self, request: Request) -> Response:
        """Add a model from a file."""
        given = self.given(request)
        model = changes.add_model_file(given["patient"].pk, given["file"], request.user)
        shown = TrainedModelSerializer(self.get_queryset().get(pk=model.pk))
        return self.made(model.patient_id, shown, 201)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"], url_path="make-live")
    def make_live(self, request: Request, pk: str) -> Response:
        """Let this model raise alerts. This also restores an earlier one."""
        changes.make_live(model := self.get_object(), request.user)
        return Response(TrainedModelSerializer(model).data)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def retire(self, request: Request, pk: str) -> Response:
        """Stop running this model. The answer's `warnings` says so if nothing would now alert."""
        changes.retire(model := self.get_object(), request.user)
        warnings = changes.warnings(model.patient_id)
        return Response({**TrainedModelSerializer(model).data, "warnings": warnings})
