"""The endpoints. Each is limited to the patients on whose care team the user is."""

from collections.abc import Callable
from typing import Any

from django.core.exceptions import ValidationError
from django.db.models import QuerySet
from django.utils import timezone
from django_filters import BooleanFilter, IsoDateTimeFilter, NumberFilter
from drf_spectacular.utils import extend_schema
from rest_framework import exceptions, status, viewsets
from rest_framework.decorators import action
from rest_framework.permissions import BasePermission
from rest_framework.request import Request
from rest_framework.response import Response

from alerts import people
from alerts.api import serializers
from alerts.duty import staffing
from alerts.escalation import notices, preview, responses
from alerts.models import Alert, Contact, Plan, Webhook
from patients import access
from patients.api_base import LARGEST_ID, READING, PatientFilter, PatientScopedMixin


class AlertFilter(PatientFilter):
    episode = NumberFilter(field_name="episode_id", max_value=LARGEST_ID)
    since = IsoDateTimeFilter(field_name="created_at", lookup_expr="gte")
    until = IsoDateTimeFilter(field_name="created_at", lookup_expr="lt")
    open = BooleanFilter(method="filter_open")

    class Meta:
        model = Alert
        fields = ["kind", "state", "drill"]

    def filter_open(self, alerts: QuerySet[Alert], name: str, wanted: bool) -> QuerySet[Alert]:
        unclosed = Alert.objects.open(timezone.now())
        return alerts.filter(pk__in=unclosed) if wanted else alerts.exclude(pk__in=unclosed)


class AlertViewSet(PatientScopedMixin, viewsets.ReadOnlyModelViewSet):
    """Alerts, newest first, each with its responses and every attempt to deliver it."""

    queryset = Alert.objects.prefetch_related("responses", "deliveries")
    serializer_class = serializers.AlertSerializer
    filterset_class = AlertFilter
    for_carers = (*READING, "acknowledge")

    @extend_schema(responses=serializers.AlertSerializer)
    @action(["post"], detail=True, serializer_class=serializers.AnswerSerializer)
    def acknowledge(self, request: Request, pk: Any = None) -> Response:
        """Answer an alert as the user. Without an `answer`: I'm on my way."""
        alert, answer = self.get_object(), self.given(request)["answer"]
        if not alert.current().is_open:
            return Response({"detail": "This alert is not open."}, status.HTTP_409_CONFLICT)
        alert = responses.respond_as_user(alert, request.user, answer)
        return Response(serializers.AlertSerializer(alert).data)

    @extend_schema(responses={201: serializers.AlertSerializer})
    @action(["post"], detail=False, serializer_class=serializers.PatientChoiceSerializer)
    def location(self, request: Request) -> Response:
        """Send a patient's last known location to their contacts."""
        given = self.get_serializer(data=request.data)
        given.is_valid(raise_exception=True)
        given.instance = _sent(notices.send_location, given.validated_data["patient"], request)
        return Response(serializers.AlertSerializer(given.instance).data, status.HTTP_201_CREATED)


class ContactViewSet(PatientScopedMixin, viewsets.ModelViewSet):
    """The people who are alerted, in the order in which they are called."""

    queryset = Contact.objects.prefetch_related("obstacles")
    serializer_class = serializers.ContactSerializer
    filterset_class = PatientFilter

    def perform_destroy(self, instance: Contact) -> None:
        if people.is_kept_by_group(instance):
            raise exceptions.PermissionDenied(people.ON_THE_STAFF)
        staffing.delete_contacts(self.request.user, [instance])

    @extend_schema(request=None, responses={201: serializers.AlertSerializer})
    @action(["post"], detail=True)
    def test(self, request: Request, pk: Any = None) -> Response:
        """Send a test alert. The alert's deliveries show what becomes of it."""
        alert = _sent(notices.send_test, self.get_object(), request)
        return Response(serializers.AlertSerializer(alert).data, status.HTTP_201_CREATED)


class PlanViewSet(PatientScopedMixin, viewsets.ModelViewSet):
    """Response plans, each with a preview in plain words."""

    queryset = (
        Plan.objects.filter(group=None).select_related("patient").prefetch_related(*preview.RELATED)
    )
    serializer_class = serializers.PlanSerializer
    filterset_class = PatientFilter


class IsAdministrator(BasePermission):
    def has_permission(self, request: Request, view: Any) -> bool:
        return access.is_administrator(request.user)


class WebhookViewSet(PatientScopedMixin, viewsets.ModelViewSet):
    """Addresses that are posted to on each alert. For administrators only."""

    queryset = Webhook.objects.all()
    serializer_class = serializers.WebhookSerializer
    filterset_class = PatientFilter
    permission_classes = [IsAdministrator]


def _sent(send: Callable[[Any, Any], Alert], subject: Any, request: Request) -> Alert:
    try:
        return send(subject, request.user)
    except ValidationError as error:
        raise exceptions.ValidationError({"detail": error.message}) from None
