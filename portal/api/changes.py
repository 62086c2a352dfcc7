"""``/api/v1/changes/``. ``patients.changes`` keeps the list, and this says who may read what."""

from typing import Any

from django.db.models import Q, QuerySet
from drf_spectacular.openapi import AutoSchema
from drf_spectacular.utils import extend_schema
from rest_framework import serializers, viewsets
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.utils.urls import replace_query_param

from patients import access, audit, changes
from patients.api_base import LARGEST_ID
from patients.models import Change, Patient
from patients.pagination import Pages

FOR_CARERS = (
    *("patients", "medicines", "faults", "episodes", "rescue-doses", "day-notes", "alerts"),
    *("groups", "staff", "rota", "overrides", "shifts"),
)
FOR_THE_TEAM = (
    *FOR_CARERS,
    *("places", "pauses", "away", "devices", "reviews", "attachments", "detector-settings"),
    *("contacts", "plans", "team", "invitations", "group-plans"),
)
KINDS = (*FOR_THE_TEAM, "webhooks")


def readable_by(user: access.Visitor) -> QuerySet[Change]:
    """The changes to the rows that ``user`` may read. A kind that is not named above is hidden."""
    if access.is_administrator(user):
        return Change.objects.all()
    allowed = Q()
    for kinds, carers in ((FOR_CARERS, True), (FOR_THE_TEAM, False)):
        patients = access.visible_patients(user, carers=carers).values("pk")
        groups = access.visible_groups(user, carers=carers).values("pk")
        allowed |= Q(kind__in=kinds) & (Q(patient_id__in=patients) | Q(group_id__in=groups))
    return Change.objects.filter(allowed)


class ChangeQuerySerializer(serializers.Serializer):
    since = serializers.DateTimeField(
        required=False, help_text="The last `next_since`, or any time. Without it, every row."
    )
    kind = serializers.ListField(child=serializers.ChoiceField(KINDS), required=False)
    patient = serializers.IntegerField(required=False, min_value=0, max_value=LARGEST_ID)
    group = serializers.IntegerField(
        required=False, min_value=0, max_value=LARGEST_ID, help_text="Its rows and its patients'."
    )
    page_size = serializers.IntegerField(default=100, min_value=1)

    def narrow(self, found: QuerySet[Change]) -> QuerySet[Change]:
        given = self.validated_data
        lookups = {"since": "at__gt", "kind": "kind__in", "patient": "patient_id"}
        found = found.filter(**{lookups[name]: given[name] for name in lookups.keys() & given})
        if "group" not in given:
            return found
        patients = Patient.objects.filter(group=given["group"]).values("pk")
        return found.filter(Q(group_id=given["group"]) | Q(patient_id__in=patients))


class ChangedRowSerializer(serializers.Serializer):
    kind = serializers.CharField(help_text="The row's path in the API, such as `episodes`.")
    id = serializers.IntegerField(source="row_id")
    patient = serializers.IntegerField(source="patient_id", allow_null=True)
    group = serializers.IntegerField(
        source="group_id", allow_null=True, help_text="Set on a group's rows, and on `patients`."
    )
    at = serializers.DateTimeField()
    deleted = serializers.BooleanField()


class ChangesSerializer(serializers.Serializer):
    next = serializers.URLField(allow_null=True, help_text="Null once you have caught up.")
    next_since = serializers.DateTimeField(help_text="Give this as `since` the next time.")
    results = ChangedRowSerializer(many=True)


class _OneObject(AutoSchema):
    """The schema would otherwise wrap the response of any ``list`` in an array."""

    def _is_list_view(self, serializer: Any = None) -> bool:
        return False


class ChangeViewSet(viewsets.ViewSet):
    """What was added, changed or deleted, oldest first. Each row has only its latest change."""

    schema = _OneObject()

    @extend_schema(
        operation_id="changes_list", parameters=[ChangeQuerySerializer], responses=ChangesSerializer
    )
    def list(self, request: Request) -> Response:
        query = ChangeQuerySerializer(data=request.query_params)
        query.is_valid(raise_exception=True)
        size = min(query.validated_data["page_size"], Pages.max_page_size)
        until = changes.complete_until()
        found = [*query.narrow(readable_by(request.user)).filter(at__lte=until)[: size + 1]]
        page, has_more = found[:size], len(found) > size
        next_since = page[-1].at if has_more else until
        shown = ChangesSerializer({"next": None, "next_since": next_since, "results": page}).data
        if has_more:
            here = request.build_absolute_uri()
            shown["next"] = replace_query_param(here, "since", shown["next_since"])
        # An erased patient has no trail to write to.
        seen = Patient.objects.filter(pk__in={each.patient_id for each in page})
        audit.record_many(request.user, seen.values_list("pk", flat=True), "view", request.path)
        return Response(shown)
