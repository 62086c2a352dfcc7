"""Groups, who is on duty in them, their patients, their plans and the export of their alerts."""

from datetime import datetime, time, timedelta
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from django.http import StreamingHttpResponse
from django.utils import timezone
from django.utils.http import content_disposition_header
from drf_spectacular.types import OpenApiTypes
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.response import Response

from alerts import people
from alerts.api.serializers import PatientChoiceSerializer, PlanSerializer
from alerts.duty import overrides, shifts
from alerts.models import Plan, Staff
from devices.api.intake import AlwaysFirstRenderer
from patients import audit, rows
from patients.api_base import READING, CleanedSerializer
from patients.models import Group, Patient
from portal.exports import streams
from portal.exports.endpoints import DaysQuery
from portal.groups import duty, managing, outcomes
from portal.groups.api.base import GroupFilter, OnGroupsClock, WarningsSerializer
from portal.groups.api.duty import ListingViewSet
from portal.groups.api.enrolment import EnrolsFromSpreadsheet


class GroupSerializer(CleanedSerializer):
    patients: Any = serializers.PrimaryKeyRelatedField(many=True, read_only=True)
    household_of = serializers.PrimaryKeyRelatedField(
        queryset=Patient.objects.all(),
        write_only=True,
        required=False,
        help_text="In a POST: make the household in which this patient's own contacts take turns.",
    )

    class Meta:
        model = Group
        fields = [
            *("id", "name", "time_zone", "duty_hours", "is_household", "household_of"),
            *("patients", "created_at"),
        ]

    @transaction.atomic
    def create(self, validated_data: dict[str, Any]) -> Group:
        user = self.context["request"].user
        if patient := validated_data.pop("household_of", None):
            hours = validated_data.get("duty_hours", Group.DutyHours.NIGHT)
            return self.update(managing.create_household(user, patient, hours), validated_data)
        return managing.create(user, Group(**validated_data))

    def update(self, instance: Group, validated_data: dict[str, Any]) -> Group:
        validated_data.pop("household_of", None)
        user, before = self.context["request"].user, rows.columns_of(instance)
        with shifts.changing(instance):
            old = audit.replaced(super().update(instance, validated_data), before)
            audit.record_for_group(user, instance.pk, "changed the settings", old)
        return instance


class OnDutySerializer(serializers.Serializer):
    staff = serializers.IntegerField(source="staff.pk")
    name = serializers.CharField(source="staff.name")
    until = serializers.DateTimeField()


class DutyPeriodSerializer(serializers.Serializer):
    starts = serializers.DateTimeField()
    ends = serializers.DateTimeField()
    staff = serializers.SerializerMethodField()

    def get_staff(self, period: duty.Period) -> list[int]:
        return [each.pk for each in period.staff]


class DutySerializer(serializers.Serializer):
    on_duty = OnDutySerializer(many=True)
    week = DutyPeriodSerializer(many=True, help_text="The next seven days. No staff means a gap.")


class TakeOverSerializer(OnGroupsClock):
    replaces = serializers.PrimaryKeyRelatedField(
        queryset=Staff.objects.all(),
        many=True,
        required=False,
        help_text="By default, everyone who is on duty. An empty list joins them.",
    )
    until = serializers.DateTimeField(required=False, help_text="By default, the end of the shift.")


class HandOverSerializer(OnGroupsClock):
    to = serializers.PrimaryKeyRelatedField(queryset=Staff.objects.all())
    until = serializers.DateTimeField(required=False, help_text="By default, the end of the shift.")


class GroupViewSet(
    EnrolsFromSpreadsheet, mixins.CreateModelMixin, mixins.UpdateModelMixin, ListingViewSet
):
    """The houses, wards and households in which you are a manager or a carer."""

    queryset = Group.objects.prefetch_related("patients")
    serializer_class = GroupSerializer
    content_negotiation_class = AlwaysFirstRenderer
    group_path = "pk"
    for_carers = (*READING, "duty", "take_over", "hand_over")

    @extend_schema(responses={200: WarningsSerializer})
    def destroy(self, request: Any, pk: str) -> Response:
        """Delete the group with its rota, plans and shifts. No patient is erased."""
        return _warnings(managing.dissolve(request.user, self.get_object()))

    @extend_schema(responses=WarningsSerializer)
    @action(["post"], detail=True, serializer_class=PatientChoiceSerializer)
    def admit(self, request: Any, pk: str) -> Response:
        """Put one of your patients in the group, and out of any other."""
        group, patient = self.get_object(), self.given(request)["patient"]
        return Response({"warnings": managing.admit(request.user, group, patient)})

    @extend_schema(responses=WarningsSerializer)
    @action(["post"], detail=True, serializer_class=PatientChoiceSerializer)
    def release(self, request: Any, pk: str) -> Response:
        """Take a patient out of the group."""
        group, patient = self.get_object(), self.given(request)["patient"]
        if patient.group != group:
            raise ValidationError({"patient": "This patient is not in this group."})
        return _warnings(managing.release(request.user, patient))

    @extend_schema(responses=DutySerializer)
    @action(detail=True)
    def duty(self, request: Any, pk: str) -> Response:
        """Who is on duty now, and in the next seven days."""
        return self._duty()

    @extend_schema(responses=DutySerializer)
    @action(["post"], detail=True, url_path="take-over", serializer_class=TakeOverSerializer)
    def take_over(self, request: Any, pk: str) -> Response:
        """Go on duty now."""
        me, given = self._me(), self.given(request)
        relieved = given.get("replaces") if "replaces" in request.data else None
        overrides.put_on_duty(request.user, me, relieved, given.get("until"))
        return self._duty()

    @extend_schema(responses=DutySerializer)
    @action(["post"], detail=True, url_path="hand-over", serializer_class=HandOverSerializer)
    def hand_over(self, request: Any, pk: str) -> Response:
        """Give your duty to someone else, who is told so."""
        me, given = self._me(), self.given(request)
        if given["to"].group_id != me.group_id:
            raise ValidationError({"to": "This person is on the staff of another group."})
        overrides.put_on_duty(request.user, given["to"], [me], given.get("until"))
        return self._duty()

    @extend_schema(parameters=[DaysQuery], responses={(200, "text/csv"): OpenApiTypes.BINARY})
    @action(detail=True)
    def alerts(self, request: Any, pk: str) -> StreamingHttpResponse:
        """A spreadsheet of the alerts, with who answered, who arrived and how long each took."""
        group, days = self.get_object(), DaysQuery(data=request.query_params)
        days.is_valid(raise_exception=True)
        alerts = outcomes.alerts_of(group)
        for name, lookup, later in (("first", "gte", 0), ("last", "lt", 1)):
            if day := days.validated_data.get(name):
                midnight = datetime.combine(day + timedelta(later), time(), group.zone)
                alerts = alerts.filter(**{f"created_at__{lookup}": midnight})
        patients = group.patients.values_list("pk", flat=True)
        audit.record_many(request.user, patients, "export", "the group's alerts")
        name = content_disposition_header(True, f"group-{group.pk}-alerts.csv") or ""
        chunks = streams.throttled(streams.in_chunks(outcomes.as_csv(group, alerts)))
        kind = "text/csv; charset=utf-8"
        return StreamingHttpResponse(chunks, kind, headers={"Content-Disposition": name})

    def _duty(self) -> Response:
        found = duty.of(self.get_object(), self.request.user, timezone.now())
        return Response(DutySerializer(found).data)

    def _me(self) -> Staff:
        own = Staff.objects.filter(group=self.get_object(), user=self.request.user.pk or 0).first()
        if own is None:
            raise ValidationError("You are not on this group's staff. Add an override instead.")
        return own


def _warnings(left_alone: list[Patient]) -> Response:
    return Response({"warnings": [people.no_contact_left(patient) for patient in left_alone]})


class GroupPlanSerializer(PlanSerializer):
    """`steps` replaces all of a plan's steps. A new plan without them alerts those on duty."""

    group = serializers.PrimaryKeyRelatedField(queryset=Group.objects.all())

    class Meta:
        model = Plan
        fields = [
            "group",
            *(f for f in PlanSerializer.Meta.fields if f not in ("patient", "place")),
        ]

    def validate_group(self, group: Group) -> Group:
        if self.instance and group != self.instance.group:
            raise serializers.ValidationError("This cannot move to another group.")
        return group

    @transaction.atomic
    def save(self, **kwargs: Any) -> Plan:
        old = audit.values_of(self.instance) if self.instance else {}
        plan = super().save(**kwargs)
        now = audit.values_of(plan)
        old = {name: was for name, was in old.items() if was != now.get(name)}
        user = self.context["request"].user
        audit.record_for_group(user, plan.group_id or 0, f"saved the plan {plan}", old)
        return plan


class GroupPlanViewSet(
    mixins.CreateModelMixin, mixins.UpdateModelMixin, mixins.DestroyModelMixin, ListingViewSet
):
    """The plans that hold for every patient in a group."""

    queryset = Plan.objects.prefetch_related("steps")
    serializer_class = GroupPlanSerializer
    filterset_class = GroupFilter
    for_carers = ()

    def perform_destroy(self, instance: Plan) -> None:
        subject, old = f"deleted the plan {instance}", audit.values_of(instance)
        audit.record_for_group(self.request.user, instance.group_id or 0, subject, old)
        instance.delete()
