"""``/api/v1/patients/``, with enrolment."""

from typing import Any

from django_filters import NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import mixins, serializers
from rest_framework.exceptions import PermissionDenied

from patients import access, api
from patients.api_base import LARGEST_ID
from patients.models import Group, Patient
from portal import enrolment


class NewPatientSerializer(api.PatientSerializer):
    """A patient to enrol. In a group, `time_zone` is by default the group's."""

    group = serializers.IntegerField(
        source="group_id", default=None, allow_null=True, min_value=1, max_value=LARGEST_ID
    )

    def validate_group(self, pk: int | None) -> Group | None:
        user, group = self.context["request"].user, Group.objects.filter(pk=pk or 0).first()
        if pk and not group and access.is_administrator(user):
            raise serializers.ValidationError("There is no such group.")
        # Others get one answer for a missing group and a foreign one, so they learn of neither.
        if (pk and not group) or not access.may_enrol(user, group):
            raise PermissionDenied(enrolment.MAY_NOT)
        return group

    def create(self, validated_data: dict[str, Any]) -> Patient:
        group = validated_data.pop("group_id")
        validated_data["night_call_chosen"] = "call_when_lost_at_night" in validated_data
        return enrolment.add_patient_as(self.context["request"].user, group, **validated_data)


class PatientListFilter(FilterSet):
    group = NumberFilter(field_name="group_id", max_value=LARGEST_ID)

    class Meta:
        model = Patient
        fields = {"name": ["exact", "icontains"], "simulated": ["exact"]}


class PatientViewSet(mixins.CreateModelMixin, api.PatientViewSet):
    """The patients whom you may see, each with their protection status. POST enrols one."""

    filterset_class = PatientListFilter

    def get_serializer_class(self) -> type[serializers.BaseSerializer]:
        return NewPatientSerializer if self.action == "create" else api.PatientSerializer

    def perform_create(self, serializer: Any) -> None:
        api.with_protection([serializer.save()])
