"""``/api/v1/audit/``."""

from typing import Any

from django.db.models import Q, QuerySet
from django_filters import IsoDateTimeFilter, NumberFilter
from rest_framework import serializers, viewsets

from patients import access
from patients.api_base import LARGEST_ID, PatientFilter, PatientScopedMixin
from patients.models import AuditEntry


class AuditEntrySerializer(serializers.ModelSerializer):
    old_in_words = serializers.ListField(
        child=serializers.CharField(),
        read_only=True,
        help_text="A line for each old value, with times on the patient's or the group's clock.",
    )

    class Meta:
        model = AuditEntry
        fields = read_only_fields = [
            *("id", "at", "patient", "group", "user", "username", "action", "subject"),
            *("old", "old_in_words"),
        ]


class AuditFilter(PatientFilter):
    group = NumberFilter(field_name="group_id", max_value=LARGEST_ID)
    since = IsoDateTimeFilter(field_name="at", lookup_expr="gte")
    until = IsoDateTimeFilter(field_name="at", lookup_expr="lt")

    class Meta:
        model = AuditEntry
        fields = ["action", "username"]


class AuditViewSet(PatientScopedMixin, viewsets.ReadOnlyModelViewSet):
    """The audit trail of your patients and of the groups that you manage, newest first."""

    queryset = AuditEntry.objects.prefetch_related("patient", "group")
    serializer_class = AuditEntrySerializer
    filterset_class = AuditFilter

    def _visible(self, carers: bool) -> QuerySet[Any]:
        user, entries = self.request.user, self.queryset.all()
        if access.is_administrator(user):
            return entries
        patients = access.visible_patients(user, carers=carers)
        groups = access.visible_groups(user, carers=carers)
        return entries.filter(Q(patient__in=patients) | Q(patient=None, group__in=groups))
