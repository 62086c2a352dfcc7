"""The weekly rota, its overrides, and the shifts with their summaries."""

from typing import Any

from django.utils import timezone
from django_filters import IsoDateTimeFilter, NumberFilter
from django_filters.rest_framework import FilterSet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.response import Response

from alerts.api.serializers import AlertSerializer
from alerts.duty import overrides, shifts
from alerts.models import Override, RotaEntry, Shift, Staff
from detection.api.episodes import DayNoteSerializer, EpisodeSerializer, RescueDoseSerializer
from patients import audit, rows
from patients.api import FaultSerializer
from patients.api_base import LARGEST_ID, READING, CleanedSerializer
from portal.groups import editing, summary
from portal.groups.api.base import GroupFilter, GroupScopedViewSet, OnGroupsClock


class ListingViewSet(mixins.ListModelMixin, mixins.RetrieveModelMixin, GroupScopedViewSet):
    """Lists and shows the rows of the user's groups."""


class RotaEntrySerializer(CleanedSerializer):
    group = serializers.IntegerField(source="staff.group_id", read_only=True)

    class Meta:
        model = RotaEntry
        fields = ["id", "group", "staff", "weekday", "starts", "ends"]

    def validate_staff(self, staff: Staff) -> Staff:
        if self.instance and staff.group_id != self.instance.staff.group_id:
            raise serializers.ValidationError("This cannot move to another group.")
        return staff

    def create(self, validated_data: dict[str, Any]) -> RotaEntry:
        return editing.add_to_rota(self.context["request"].user, [RotaEntry(**validated_data)])[0]

    def update(self, instance: RotaEntry, validated_data: dict[str, Any]) -> RotaEntry:
        user, before = self.context["request"].user, rows.columns_of(instance)
        with shifts.changing(instance.staff.group):
            super().update(instance, validated_data)
            old = audit.replaced(instance, before)
            audit.record_for_group(
                user, instance.staff.group_id, f"changed the rota: {instance}", old
            )
        return instance


class RotaFilter(FilterSet):
    group = NumberFilter(field_name="staff__group_id", max_value=LARGEST_ID)
    staff = NumberFilter(field_name="staff_id", max_value=LARGEST_ID)


class RotaViewSet(
    mixins.CreateModelMixin, mixins.UpdateModelMixin, mixins.DestroyModelMixin, ListingViewSet
):
    """Each person's hours in every week, on the group's clock."""

    queryset = RotaEntry.objects.select_related("staff")
    serializer_class = RotaEntrySerializer
    filterset_class = RotaFilter
    group_path = "staff__group"

    def perform_destroy(self, instance: RotaEntry) -> None:
        editing.remove_from_rota(self.request.user, instance)


class OverrideSerializer(OnGroupsClock, serializers.ModelSerializer):
    class Meta:
        model = Override
        fields = ["id", "group", "staff", "replaces", "only_their_hours", "starts", "ends"]
        extra_kwargs = {"starts": {"required": False, "help_text": "By default, now."}}

    def create(self, validated_data: dict[str, Any]) -> Override:
        return overrides.add(self.context["request"].user, Override(**validated_data))


class PeriodFilter(GroupFilter):
    since = IsoDateTimeFilter(field_name="ends", lookup_expr="gt")
    until = IsoDateTimeFilter(field_name="starts", lookup_expr="lt")


class OverrideViewSet(mixins.CreateModelMixin, mixins.DestroyModelMixin, ListingViewSet):
    """Changes to the rota for a time. The later of two wins. DELETE ends one now."""

    queryset = Override.objects.all()
    serializer_class = OverrideSerializer
    filterset_class = PeriodFilter
    for_carers = (*READING, "create")

    def perform_destroy(self, instance: Override) -> None:
        overrides.end(self.request.user, instance)


class ShiftSerializer(serializers.ModelSerializer):
    class Meta:
        model = Shift
        fields = ["id", "group", "staff", "name", "starts", "ends"]


class OutcomeSerializer(serializers.Serializer):
    alert = serializers.IntegerField(source="alert.pk")
    patient = serializers.IntegerField(source="alert.patient_id")
    kind = serializers.CharField(source="alert.kind")
    state = serializers.CharField(source="alert.state")
    drill = serializers.BooleanField(source="alert.drill")
    raised_at = serializers.DateTimeField(source="alert.created_at")
    on_duty = serializers.ListField(child=serializers.CharField())
    answered_by = serializers.CharField(source="answered.name", allow_null=True)
    seconds_to_answer = serializers.IntegerField(allow_null=True)
    arrived_by = serializers.CharField(source="arrived.name", allow_null=True)
    seconds_to_arrive = serializers.IntegerField(allow_null=True)


class ShiftSummarySerializer(serializers.Serializer):
    shift = ShiftSerializer()
    until = serializers.DateTimeField(help_text="The shift's end, or now while it runs.")
    alerts = OutcomeSerializer(many=True)
    episodes = EpisodeSerializer(many=True)
    doses = RescueDoseSerializer(many=True)
    day_notes = DayNoteSerializer(many=True)
    losses = FaultSerializer(many=True)
    open_alerts = AlertSerializer(many=True)
    open_faults = FaultSerializer(many=True)


class ShiftViewSet(ListingViewSet):
    """Who was on duty when, the newest first."""

    queryset = Shift.objects.all()
    serializer_class = ShiftSerializer
    filterset_class = PeriodFilter
    for_carers = (*READING, "summary")

    @extend_schema(responses=ShiftSummarySerializer)
    @action(detail=True)
    def summary(self, request: Any, pk: str) -> Response:
        """What happened in the shift, and what was still open at its end."""
        shift = self.get_object()
        patients = shift.group.patients.values_list("pk", flat=True)
        audit.record_many(request.user, patients, "view", request.path)
        return Response(ShiftSummarySerializer(summary.of(shift, timezone.now())).data)
