"""Enrolling a group's residents and staff from a spreadsheet, and previewing that."""

from typing import Any

from drf_spectacular.utils import extend_schema
from rest_framework import serializers
from rest_framework.decorators import action
from rest_framework.parsers import MultiPartParser
from rest_framework.response import Response

from portal.groups.api.base import GroupScopedViewSet
from portal.groups.enrolment import forms, phones, planning, saving
from portal.groups.enrolment.entries import Choices
from portal.groups.enrolment.tables import Table
from portal.pages import site_for_people


class GroupSpreadsheetSerializer(serializers.Serializer):
    file = serializers.FileField(help_text="CSV, TSV or .xlsx.")
    country = serializers.CharField(
        default="", allow_blank=True, help_text="Of phone numbers with no code, such as GB."
    )
    date_order = serializers.ChoiceField(forms.DATE_ORDERS, default="", allow_blank=True)

    def validate_file(self, file: Any) -> list[Table]:
        return forms.tables_in(file)

    def validate_country(self, code: str) -> str:
        if code and code.upper() not in dict(phones.countries()):
            raise serializers.ValidationError("Give a country's ISO code, such as GB or US.")
        return code.upper()


class SheetRowSerializer(serializers.Serializer):
    sheet = serializers.CharField(help_text="Empty for a file of text.")
    row = serializers.IntegerField(help_text="0 stands for the whole sheet.")


class SheetRemarkSerializer(SheetRowSerializer):
    reason = serializers.CharField()


class SheetPersonSerializer(SheetRowSerializer):
    name = serializers.CharField()


class SheetResidentSerializer(SheetPersonSerializer):
    room = serializers.CharField()
    date_of_birth = serializers.DateField(allow_null=True)
    rescue_plan = serializers.CharField()
    relative = serializers.CharField()
    relative_phone = serializers.CharField()


class SheetStaffSerializer(SheetPersonSerializer):
    role = serializers.CharField()
    phone = serializers.CharField()
    email = serializers.CharField()
    ntfy_topic = serializers.CharField()
    language = serializers.CharField()
    shifts = serializers.CharField()


class GroupPreviewSerializer(serializers.Serializer):
    residents = SheetResidentSerializer(many=True, help_text="Those who are new.")
    staff = SheetStaffSerializer(many=True, help_text="Those who are new.")
    already_there = SheetPersonSerializer(many=True, help_text="Nothing of theirs is changed.")
    bad = SheetRemarkSerializer(many=True, help_text="With any of these, nobody is enrolled.")
    warnings = SheetRemarkSerializer(many=True)
    ignored = SheetRemarkSerializer(many=True)


class EnrolledResidentSerializer(serializers.Serializer):
    patient = serializers.IntegerField(source="patient.pk")
    name = serializers.CharField(source="patient.name")
    room = serializers.CharField(source="patient.room")
    device = serializers.IntegerField(source="device.pk")
    username = serializers.CharField(source="device.username")
    password = serializers.CharField()
    topic = serializers.CharField(source="device.topic")
    sensor_logger_url = serializers.CharField()


class EnrolledStaffSerializer(serializers.Serializer):
    staff = serializers.IntegerField(source="staff.pk")
    name = serializers.CharField(source="staff.name")
    login_link = serializers.SerializerMethodField()

    def get_login_link(self, invited: saving.Invited) -> str:
        return site_for_people(self.context["request"]) + invited.path


class GroupEnrolmentSerializer(serializers.Serializer):
    preview = GroupPreviewSerializer()
    residents = EnrolledResidentSerializer(many=True, help_text="The secrets are given only once.")
    staff = EnrolledStaffSerializer(many=True, help_text="The links are given only once.")


_UPLOAD: dict[str, Any] = {
    "serializer_class": GroupSpreadsheetSerializer,
    "parser_classes": [MultiPartParser],
}


class EnrolsFromSpreadsheet(GroupScopedViewSet):
    @extend_schema(responses=dict.fromkeys([200, 201, 400], GroupEnrolmentSerializer))
    @action(["post"], detail=True, **_UPLOAD)
    def enrol(self, request: Any, pk: str) -> Response:
        """Add a spreadsheet's new residents and staff. With any bad row, nobody is added."""
        outcome = saving.enrol(request.user, self.get_object(), *self._spreadsheet(request))
        status = 201 if outcome.is_saved else 400 if outcome.preview.bad else 200
        answer = GroupEnrolmentSerializer(outcome, context={"request": request})
        return Response(answer.data, status)

    @extend_schema(responses=GroupPreviewSerializer)
    @action(["post"], detail=True, url_path="enrol/preview", **_UPLOAD)
    def enrol_preview(self, request: Any, pk: str) -> Response:
        """Say what enrolling a spreadsheet would do, and save nothing."""
        preview = planning.preview(request.user, self.get_object(), *self._spreadsheet(request))
        return Response(GroupPreviewSerializer(preview).data)

    def _spreadsheet(self, request: Any) -> tuple[list[Table], Choices]:
        given = self.given(request)
        return given["file"], Choices(given["country"], given["date_order"])
