"""What the endpoints of groups share: access by role, the group's clock, and refusals."""

from collections.abc import Collection
from datetime import UTC, datetime
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.utils import timezone
from django_filters import NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import serializers, viewsets
from rest_framework.exceptions import PermissionDenied
from rest_framework.request import Request
from rest_framework.response import Response

from patients import access
from patients.api_base import LARGEST_ID, READING, ScopedInputMixin
from patients.models import Group


class RefusingViewSet(ScopedInputMixin, viewsets.GenericViewSet):
    """Answers Django's ``ValidationError`` with a 400, and limits what input may refer to."""

    def handle_exception(self, exc: Exception) -> Response:
        if isinstance(exc, ValidationError):
            exc = serializers.ValidationError(serializers.as_serializer_error(exc))
        return super().handle_exception(exc)


class GroupScopedViewSet(RefusingViewSet):
    """Limits its rows to the groups that the user manages, or for some actions is a carer in."""

    group_path = "group"
    for_carers: Collection[str] = READING

    def get_queryset(self) -> QuerySet[Any]:
        # A carer is told that they may not change a row, and not that there is none.
        carers = self.detail or self.admits_carers
        groups = access.visible_groups(self.request.user, carers=bool(carers))
        return super().get_queryset().filter(**{f"{self.group_path}__in": groups})

    def check_object_permissions(self, request: Request, obj: Any) -> None:
        managed = {f"{self.group_path}__in": access.visible_groups(request.user)}
        if not self.admits_carers and not self.get_queryset().filter(pk=obj.pk, **managed):
            raise PermissionDenied(access.NOT_FOR_CARERS)


class GroupFilter(FilterSet):
    group = NumberFilter(field_name="group_id", max_value=LARGEST_ID)


class OnGroupsClock(serializers.Serializer):
    """Reads a time with no zone on the clock of the group that the input or the address names."""

    def to_internal_value(self, data: Any) -> dict[str, Any]:
        given = super().to_internal_value(data)
        if any(isinstance(v, datetime) and not 2000 <= v.year < 2200 for v in given.values()):
            raise serializers.ValidationError({"non_field_errors": ["Check the year."]})
        group: Group = given.get("group") or self.context["view"].get_object()
        with timezone.override(group.zone):
            given = super().to_internal_value(data)
        return {k: v.astimezone(UTC) if isinstance(v, datetime) else v for k, v in given.items()}


class WarningsSerializer(serializers.Serializer):
    warnings = serializers.ListField(
        child=serializers.CharField(), help_text="Such as that a patient is left with no contact."
    )
