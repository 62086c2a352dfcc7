"""People, and the staff of groups."""

from typing import Any

from django.db import transaction
from django.db.models import QuerySet
from django.urls import reverse
from django_filters import NumberFilter
from django_filters.rest_framework import FilterSet
from drf_spectacular.utils import extend_schema
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.response import Response

from alerts import people
from alerts.api.serializers import AlertSerializer
from alerts.duty import staffing
from alerts.models import Person, Staff
from alerts.models.contact import DETAILS
from patients import audit, rows
from patients.api_base import LARGEST_ID, CleanedSerializer
from patients.models import Group, Patient
from portal.groups import editing, logins, removal
from portal.groups.api.base import (
    GroupFilter,
    GroupScopedViewSet,
    RefusingViewSet,
    WarningsSerializer,
)
from portal.pages import site_for_people


class DetailsSerializer(CleanedSerializer):
    class Meta:
        model = Person
        fields = DETAILS


class PersonSerializer(CleanedSerializer):
    patients = serializers.PrimaryKeyRelatedField(
        many=True,
        queryset=Patient.objects.all(),
        required=False,
        help_text="Those whose contact they are, apart from the patients of their groups.",
    )
    groups = serializers.ListField(child=serializers.IntegerField(), read_only=True)
    warnings = serializers.ListField(child=serializers.CharField(), read_only=True, default=list)

    class Meta:
        model = Person
        fields = ["id", *DETAILS, "confirmed_at", "patients", "groups", "warnings"]

    def to_representation(self, person: Any) -> dict[str, Any]:
        person.patients = [each.patient for each in person.contacts.all() if not each.staff_id]
        person.groups = [each.group_id for each in person.staff.all()]
        return super().to_representation(person)

    @transaction.atomic
    def save(self, **kwargs: Any) -> Person:
        user, before = (
            self.context["request"].user,
            self.instance and rows.columns_of(self.instance),
        )
        patients = self.validated_data.pop("patients", None if before else [])
        if not before:  # A repeated request finds the person whom the first one added.
            same = people.changeable_by(user).filter(contacts__patient__in=patients)
            if known := same.filter(**self.validated_data).first():
                own = Patient.objects.filter(contacts__person=known, contacts__staff=None)
                self.instance, patients = known, [*own, *patients]
        person = super().save(**kwargs)
        editing.record_change(user, person, audit.replaced(person, before or {}))
        if patients is not None:
            alone = editing.set_patients(user, person, set(patients))
            person.warnings = [people.no_contact_left(patient) for patient in alone]
        return person


class PersonFilter(FilterSet):
    patient = NumberFilter(field_name="contacts__patient_id", max_value=LARGEST_ID)
    group = NumberFilter(field_name="staff__group_id", max_value=LARGEST_ID)


class PersonViewSet(
    mixins.ListModelMixin,
    mixins.RetrieveModelMixin,
    mixins.CreateModelMixin,
    mixins.UpdateModelMixin,
    RefusingViewSet,
):
    """The people whose every patient and group you manage. A change holds wherever they serve."""

    queryset = Person.objects.all()
    serializer_class = PersonSerializer
    filterset_class = PersonFilter

    def get_queryset(self) -> QuerySet[Person]:
        own = people.changeable_by(self.request.user)
        return own.prefetch_related("contacts__patient", "staff")

    @extend_schema(responses={200: WarningsSerializer})
    def destroy(self, request: Any, pk: str) -> Response:
        """End their calls, links and access everywhere."""
        return Response(
            {"warnings": removal.of_person(request.user, self.get_object()).carry_out()}
        )

    @extend_schema(request=None, responses={201: AlertSerializer})
    @action(["post"], detail=True)
    def test(self, request: Any, pk: str) -> Response:
        """Send one test. An answer confirms the person for all of their patients."""
        return Response(
            AlertSerializer(editing.send_test(request.user, self.get_object())).data, 201
        )


class StaffSerializer(serializers.ModelSerializer):
    """A new member is a `person` who is already entered, or the `details` of a new one."""

    group = serializers.PrimaryKeyRelatedField(queryset=Group.objects.all())
    person: Any = serializers.PrimaryKeyRelatedField(queryset=Person.objects.all(), required=False)
    details = DetailsSerializer(write_only=True, required=False)
    name = serializers.CharField(read_only=True)

    class Meta:
        model = Staff
        fields = ["id", "group", "name", "role", "person", "details", "user", "invited_until"]
        validators: list[Any] = []

    def get_fields(self) -> dict[str, Any]:
        fields: dict[str, Any] = super().get_fields()
        if request := self.context.get("request"):
            fields["person"].queryset = people.changeable_by(request.user)
        return fields

    @transaction.atomic
    def create(self, validated_data: dict[str, Any]) -> Staff:
        person, details = validated_data.pop("person", None), validated_data.pop("details", None)
        if bool(person) == bool(details):
            raise serializers.ValidationError({"person": "Give either a person or new details."})
        if details:
            same = Person.objects.filter(staff__group=validated_data["group"], **details)
            person = same.first() or Person.objects.create(**details)
        group = validated_data.pop("group")
        return staffing.add(self.context["request"].user, group, person, **validated_data)

    def update(self, instance: Staff, validated_data: dict[str, Any]) -> Staff:
        role = validated_data.pop("role", instance.role)
        for name, value in validated_data.items():
            if value != getattr(instance, name, None):
                raise serializers.ValidationError({name: "Only the role can be changed here."})
        editing.set_role(self.context["request"].user, instance, role)
        return instance


class StaffLinkSerializer(serializers.Serializer):
    link = serializers.CharField(help_text="It works once, for 7 days, and is not shown again.")


class StaffViewSet(
    mixins.ListModelMixin,
    mixins.RetrieveModelMixin,
    mixins.CreateModelMixin,
    mixins.UpdateModelMixin,
    GroupScopedViewSet,
):
    """A group's carers and managers. Each is a contact of every patient in it."""

    queryset = Staff.objects.select_related("person", "user")
    serializer_class = StaffSerializer
    filterset_class = GroupFilter

    @extend_schema(responses={200: WarningsSerializer})
    def destroy(self, request: Any, pk: str) -> Response:
        """End their calls, links and access in this group."""
        return Response({"warnings": removal.of_staff(request.user, self.get_object()).carry_out()})

    @extend_schema(request=None, responses={201: StaffLinkSerializer})
    @action(["post"], detail=True)
    def invite(self, request: Any, pk: str) -> Response:
        """Make the link by which they get a login."""
        secret = logins.invite(request.user, self.get_object())
        return Response(
            {"link": site_for_people(request) + reverse("group-join", args=[secret])}, 201
        )

    @extend_schema(request=None)
    @action(["post"], detail=True)
    def me(self, request: Any, pk: str) -> Response:
        """Say that this member of staff is you."""
        logins.link(staff := self.get_object(), request.user)
        return Response(self.get_serializer(staff).data)
