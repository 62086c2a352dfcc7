"""Episodes and diary entries, detections, reviews and rescue doses."""

from datetime import timedelta
from typing import Any

from django.utils import timezone
from django_filters import DateFilter, IsoDateTimeFilter, OrderingFilter
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.exceptions import PermissionDenied
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request
from rest_framework.response import Response

from biosignals import BadInput
from detection.api.base import ForPatientSerializer, OfEpisodeFilter, OnPatientsClock, ScopedViewSet
from detection.episodes import diary, lifecycle, reviews
from detection.models import DayNote, Detection, Episode, RescueDose, Review
from detection.models.episodes import OBSERVATIONS
from patients import access, rows
from patients.api_base import READING, WRITING, CleanedSerializer, PatientFilter

_SHARED_FIELDS = ("id", "patient", "device", "drill", "onset", "alarm_at", "end", "seconds", "type")
_A_MOMENT = timedelta(seconds=30)
_ENTERED = (*diary.FACTS, "triggers", *OBSERVATIONS)


class EpisodeSerializer(OnPatientsClock, serializers.ModelSerializer):
    """A new one is a diary entry. The times and type of any other are corrected by reviews."""

    type_name = serializers.CharField(source="get_type_display", read_only=True)
    ongoing = serializers.SerializerMethodField()
    clip: Any = serializers.PrimaryKeyRelatedField(read_only=True)
    triggers = serializers.ListField(
        child=serializers.CharField(max_length=100), max_length=20, required=False
    )

    class Meta:
        model = Episode
        fields = [
            *_SHARED_FIELDS,
            *("type_name", "reason", "source", "status", "ongoing", "clip"),
            *("detector", "parameters", "resting", "model", "upload", "diary_import"),
            *("lat", "lon", "located_at", "place", "timing", "count"),
            *("triggers", *OBSERVATIONS, "created_at"),
        ]
        read_only_fields = sorted(set(fields) - {"patient", *_ENTERED})
        extra_kwargs = {"end": {"required": False}, "notes": {"max_length": 5000}}

    def get_ongoing(self, episode: Episode) -> bool:
        return episode.ongoing(timezone.now())

    def to_internal_value(self, data: Any) -> dict[str, Any]:
        """A date alone is a day with no time."""
        given = super().to_internal_value(data)
        if "onset" in given and "timing" not in given:
            is_date = len(str(data["onset"]).strip()) <= len("2026-01-31")
            if is_date or not self.instance or given["onset"] != self.instance.onset:
                given["timing"] = Episode.Timing.DAY if is_date else Episode.Timing.TIME
        return given

    def validate_timing(self, timing: str) -> str:
        if timing == Episode.Timing.UNDATED and timing != getattr(self.instance, "timing", None):
            raise serializers.ValidationError("A diary entry needs at least its day.")
        return timing

    def create(self, validated_data: dict[str, Any]) -> Episode:
        patient = validated_data.pop("patient")
        entry = diary.Entry(**{"end": validated_data["onset"]} | validated_data)
        return diary.add(patient, self.context["request"].user, entry)[0]

    def update(self, instance: Episode, validated_data: dict[str, Any]) -> Episode:
        if validated_data.pop("patient", instance.patient) != instance.patient:
            raise serializers.ValidationError({"patient": "This cannot move to another patient."})
        if instance.source != Episode.Source.DIARY:
            for name in diary.FACTS:
                if validated_data.pop(name, getattr(instance, name)) != getattr(instance, name):
                    raise serializers.ValidationError({name: "Correct this with a review."})
        if any(
            validated_data[n] != getattr(instance, n) for n in validated_data.keys() & diary.FACTS
        ):
            user = self.context["request"].user
            access.require_own_entry(user, instance.patient_id, instance.raised_by_id)
        diary.correct(instance, self.context["request"].user, validated_data)
        return instance


class DayNoteSerializer(CleanedSerializer):
    class Meta:
        model = DayNote
        fields = ["id", "patient", "day", "kind", "text", "recorded_by", "diary_import"]
        # The model says which note is already there, and the patient is known to be the user's.
        validators: list[Any] = []
        extra_kwargs = {"text": {"required": False}}


class DetectionSerializer(serializers.ModelSerializer):
    class Meta:
        model = Detection
        fields = [*_SHARED_FIELDS, "reason", "detector", "model", "silent", "episode"]


class ReviewSerializer(OnPatientsClock, serializers.ModelSerializer):
    warnings = serializers.ListField(
        child=serializers.CharField(),
        read_only=True,
        default=list,
        help_text="In the answer to a POST: corrections that were saved, but may be slips.",
    )

    class Meta:
        model = Review
        fields = [
            *("id", "episode", "user", "role", "verdict", "cause", "type", "onset", "end"),
            *("notes", "created_at", "outdated", "warnings"),
        ]
        read_only_fields = ["user", "role"]

    def create(self, validated_data: dict[str, Any]) -> Review:
        times = validated_data.get("onset"), validated_data.get("end")
        moves = reviews.far_moves(validated_data["episode"], *times)
        review: Any = reviews.record(user=self.context["request"].user, **validated_data)
        review.warnings = [
            f"This moves the {name} by {move.total_seconds() / 60:+.0f} minutes. "
            "If that is a slip, delete this review."
            for name, move in moves.items()
        ]
        return review


class RescueDoseSerializer(OnPatientsClock, CleanedSerializer):
    class Meta:
        model = RescueDose
        fields = ["id", "episode", "medicine", "dose", "given_at", "recorded_by"]

    def validate_episode(self, episode: Episode) -> Episode:
        if self.instance and episode.patient_id != self.instance.episode.patient_id:
            raise serializers.ValidationError("This cannot move to another patient.")
        return episode

    def create(self, validated_data: dict[str, Any]) -> RescueDose:
        episode = validated_data["episode"]
        with rows.editing(episode.patient_id):
            # With no time it is given now, so a repeat differs from the first by a moment.
            if "given_at" not in validated_data:
                recent = episode.rescue_doses.filter(given_at__gte=timezone.now() - _A_MOMENT)
                if repeated := recent.filter(**validated_data).first():
                    return repeated
            return super().create(validated_data)


class PeriodFilter(PatientFilter):
    since = IsoDateTimeFilter(field_name="end", lookup_expr="gte")
    until = IsoDateTimeFilter(field_name="onset", lookup_expr="lt")
    ordering = OrderingFilter(fields=["onset", "id"])


class EpisodeFilter(PeriodFilter):
    class Meta:
        model = Episode
        fields = ["status", "source", "type", "detector", "drill"]


class DetectionFilter(PeriodFilter):
    class Meta:
        model = Detection
        fields = ["detector", "silent", "drill"]


class EpisodeViewSet(
    mixins.CreateModelMixin, mixins.UpdateModelMixin, mixins.DestroyModelMixin, ScopedViewSet
):
    """Seizures and calls for help, the newest first. POST adds a seizure to the diary."""

    queryset = Episode.objects.select_related("clip")
    serializer_class = EpisodeSerializer
    filterset_class = EpisodeFilter
    for_carers = (*READING, *WRITING, "help", "withdraw")

    def perform_destroy(self, instance: Episode) -> None:
        if reason := reviews.why_undeletable(instance, self.request.user):
            raise BadInput(reason)
        instance.delete()

    @extend_schema(responses={201: EpisodeSerializer})
    @action(detail=False, methods=["post"], serializer_class=ForPatientSerializer)
    def help(self, request: Request) -> Response:
        """Raise an alert by hand."""
        episode = lifecycle.call_for_help(self.given(request)["patient"], request.user)
        return self.made(episode.patient_id, EpisodeSerializer(episode), 201)

    @extend_schema(request=None)
    @action(detail=True, methods=["post"])
    def withdraw(self, request: Request, pk: str) -> Response:
        """Tell everyone who was alerted that the wearer is fine."""
        lifecycle.withdraw(episode := self.get_object(), request.user)
        return Response(EpisodeSerializer(episode).data)


class DayNoteFilter(PatientFilter):
    since = DateFilter(field_name="day", lookup_expr="gte", input_formats=["%Y-%m-%d"])
    until = DateFilter(field_name="day", lookup_expr="lt", input_formats=["%Y-%m-%d"])

    class Meta:
        model = DayNote
        fields = ["kind"]


class DayNoteViewSet(
    mixins.CreateModelMixin, mixins.UpdateModelMixin, mixins.DestroyModelMixin, ScopedViewSet
):
    """Days that were free of seizures, and missed doses."""

    queryset = DayNote.objects.all()
    serializer_class = DayNoteSerializer
    filterset_class = DayNoteFilter
    for_carers = (*READING, *WRITING)

    def check_object_permissions(self, request: Request, obj: DayNote) -> None:
        if request.method not in SAFE_METHODS:
            access.require_own_entry(request.user, obj.patient_id, obj.recorded_by_id)

    def perform_create(self, serializer: Any) -> None:
        serializer.save(recorded_by=self.request.user)


class DetectionViewSet(ScopedViewSet):
    """Every detector's own events, those of silent detectors included."""

    queryset = Detection.objects.all()
    serializer_class = DetectionSerializer
    filterset_class = DetectionFilter


class ReviewViewSet(mixins.CreateModelMixin, mixins.DestroyModelMixin, ScopedViewSet):
    """Verdicts on episodes. A doctor's outranks the family's, and then the latest decides."""

    queryset = Review.objects.select_related("episode")
    serializer_class = ReviewSerializer
    filterset_class = OfEpisodeFilter
    patient_path = "episode__patient"

    def perform_create(self, serializer: Any) -> None:
        self.old = (serializer.save().replaced or {}).copy

    def perform_destroy(self, instance: Review) -> None:
        if not reviews.removable(instance.episode, self.request.user, [instance]):
            raise PermissionDenied(reviews.NOT_YOURS)
        reviews.remove(instance)


class RescueDoseViewSet(
    mixins.CreateModelMixin, mixins.UpdateModelMixin, mixins.DestroyModelMixin, ScopedViewSet
):
    """Rescue medicine given for an episode."""

    queryset = RescueDose.objects.select_related("episode")
    serializer_class = RescueDoseSerializer
    for_carers = (*READING, *WRITING, "destroy")
    filterset_class = OfEpisodeFilter
    patient_path = "episode__patient"

    def check_object_permissions(self, request: Request, obj: RescueDose) -> None:
        if request.method not in SAFE_METHODS:
            access.require_own_entry(request.user, obj.episode.patient_id, obj.recorded_by_id)

    def perform_create(self, serializer: Any) -> None:
        serializer.save(recorded_by=self.request.user)
