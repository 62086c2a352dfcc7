"""Uploaded recordings, and the jobs that read them, train, replay and propose."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response

from biosignals.files.options import DATE_ORDERS, TIME_UNITS
from detection.api.base import ForPatientSerializer, OnPatientsClock, ScopedViewSet
from detection.jobs import dating, marks, proposals, training, uploads, what_if
from detection.models import Job, TrainedModel, Upload
from detection.tuning import changes
from detection.tuning.setups import Mode
from patients.api_base import PatientFilter


class JobSerializer(serializers.ModelSerializer):
    class Meta:
        model = Job
        fields = [
            *("id", "patient", "kind", "arguments", "state", "progress", "result", "error"),
            "created_at",
        ]

    def to_representation(self, instance: Job) -> dict[str, Any]:
        shown = super().to_representation(instance)
        if change := instance.result.get("change"):
            warnings = changes.warnings(instance.patient_id, change)
            warnings += instance.result.get("warnings", [])
            shown["result"] = instance.result | {"warnings": warnings}
        return shown


class DetectorJobSerializer(ForPatientSerializer):
    detector = serializers.CharField(max_length=50)


class WhatIfSerializer(DetectorJobSerializer):
    mode = serializers.ChoiceField(Mode.choices, required=False)
    parameters = serializers.DictField(required=False)
    model = serializers.PrimaryKeyRelatedField(queryset=TrainedModel.objects.all(), required=False)
    days = serializers.IntegerField(min_value=1, max_value=366, required=False)


class UploadSerializer(OnPatientsClock, serializers.ModelSerializer):
    class Meta:
        model = Upload
        fields = [
            *("id", "patient", "name", "started_at", "seconds", "signals", "warnings"),
            *("dated", "created_at"),
        ]
        read_only_fields = sorted(set(fields) - {"started_at"})

    def update(self, instance: Upload, validated_data: dict[str, Any]) -> Upload:
        if validated_data.get("started_at"):
            dating.set_start(instance, validated_data["started_at"])
        return instance


class MarkSerializer(serializers.Serializer):
    onset = serializers.FloatField(max_value=10**7, help_text="In seconds from the upload's start.")
    end = serializers.FloatField(max_value=10**7)


class RecordingFileSerializer(OnPatientsClock, ForPatientSerializer):
    file = serializers.FileField()
    started_at = serializers.DateTimeField(required=False)
    hz = serializers.FloatField(required=False)
    units = serializers.CharField(required=False, help_text="Such as `acc=m/s2; temp=degF`.")
    channels = serializers.CharField(required=False, help_text="Such as `Pulse=hr; X=acc_x`.")
    time_unit = serializers.ChoiceField(list(TIME_UNITS), required=False)
    date_order = serializers.ChoiceField(DATE_ORDERS, required=False)
    decimal = serializers.ChoiceField([(".", "point"), (",", "comma")], required=False)
    part = serializers.CharField(required=False)


class UploadViewSet(mixins.UpdateModelMixin, mixins.DestroyModelMixin, ScopedViewSet):
    """Recordings from files. They never alert. Deleting one deletes its episodes."""

    queryset = Upload.objects.defer("content")
    filterset_class = PatientFilter

    def get_serializer_class(self) -> type[serializers.Serializer]:
        inputs = {"create": RecordingFileSerializer, "mark": MarkSerializer}
        return inputs.get(self.action, UploadSerializer)

    @extend_schema(responses={202: JobSerializer})
    @action(detail=True, methods=["post"])
    def mark(self, request: Request, pk: str) -> Response:
        """Mark a seizure that the file does not. The answer is the job that adds its episode."""
        job = marks.start(self.get_object(), request.user, **self.given(request))
        return Response(JobSerializer(job).data, 202)

    @extend_schema(responses={202: JobSerializer})
    def create(self, request: Request) -> Response:
        """Send a file as multipart form data. The answer is the job that reads it."""
        given = self.given(request)
        job = uploads.add(given.pop("patient").pk, request.user, **given)
        return self.made(job.patient_id, JobSerializer(job), 202)


class JobViewSet(ScopedViewSet):
    """Background jobs, with their progress and results."""

    queryset = Job.objects.all()
    serializer_class = JobSerializer
    filterset_class = PatientFilter

    @extend_schema(responses={202: JobSerializer})
    @action(detail=False, methods=["post"], serializer_class=DetectorJobSerializer)
    def train(self, request: Request) -> Response:
        """Train a model on the patient's reviewed clips and uploaded recordings."""
        given = self.given(request)
        job = training.start(given["patient"].pk, given["detector"], request.user)
        return self.made(job.patient_id, JobSerializer(job), 202)

    @extend_schema(responses={202: JobSerializer})
    @action(detail=False, methods=["post"], url_path="what-if", serializer_class=WhatIfSerializer)
    def what_if(self, request: Request) -> Response:
        """Replay a change over the patient's stored windows and reviewed clips."""
        given = self.given(request)
        job = what_if.start(given.pop("patient").pk, given.pop("detector"), request.user, **given)
        return self.made(job.patient_id, JobSerializer(job), 202)

    @extend_schema(responses={202: JobSerializer})
    @action(detail=False, methods=["post"], serializer_class=DetectorJobSerializer)
    def propose(self, request: Request) -> Response:
        """Look for an adjustment that the patient's reviewed episodes call for."""
        given = self.given(request)
        job = proposals.start(given["patient"].pk, given["detector"], request.user)
        return self.made(job.patient_id, JobSerializer(job), 202)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def apply(self, request: Request, pk: str) -> Response:
        """Make the change that a what-if or a proposal has tried."""
        what_if.apply(job := self.get_object(), request.user)
        return Response(JobSerializer(job).data)
