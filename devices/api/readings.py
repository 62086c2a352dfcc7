"""``/api/v1/readings/``: stored windows, with their signals as the wire format writes them."""

from datetime import datetime, timedelta
from typing import Any

from django.db.models import Max, QuerySet
from django_filters import BaseInFilter, ChoiceFilter, IsoDateTimeFilter, NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import mixins, serializers
from rest_framework.viewsets import GenericViewSet

from biosignals.units import SIGNALS
from devices import wire
from devices.models import Device, Window
from devices.storage import windows
from patients.api_base import LARGEST_ID, PatientScopedMixin


class ReadingSerializer(serializers.ModelSerializer):
    patient = serializers.IntegerField(source="device.patient_id")
    signals = serializers.SerializerMethodField()

    class Meta:
        model = Window
        fields = [
            *("patient", "device", "start", "end", "clock_offset", "received_at", "future"),
            "signals",
        ]

    def get_signals(self, window: Window) -> dict[str, Any]:
        described = wire.message_of(window.signals(), window.start.timestamp())["signals"]
        asked = self.context["request"].query_params.get("signal")
        names = asked.split(",") if asked else described
        return {n: described[n] | {"unit": SIGNALS[n].unit} for n in names if n in described}


class _AnyOf(BaseInFilter, ChoiceFilter):
    pass


class ReadingFilter(FilterSet):
    patient = NumberFilter(field_name="device__patient_id", max_value=LARGEST_ID)
    device = NumberFilter(field_name="device_id", max_value=LARGEST_ID)
    signal = _AnyOf(
        choices=[(name, name) for name in SIGNALS],
        method="with_signals",
        help_text="Only these signals, separated by commas.",
    )
    since = IsoDateTimeFilter(method="ending_after", help_text="Windows that end after this.")
    until = IsoDateTimeFilter("start", "lt", help_text="Windows that start before this.")

    def with_signals(self, rows: QuerySet[Window], _: str, names: list[str]) -> QuerySet[Window]:
        return windows.holding(rows, names)

    def ending_after(self, rows: QuerySet[Window], _: str, at: datetime) -> QuerySet[Window]:
        if at.year < 1970:
            return rows
        # A bound on the start lets Postgres leave out whole days.
        longest = Device.objects.aggregate(seconds=Max("longest_window"))["seconds"] or 0
        return rows.filter(end__gt=at, start__gte=at - timedelta(seconds=longest))


class ReadingViewSet(PatientScopedMixin, mixins.ListModelMixin, GenericViewSet):
    """Windows, by device and then oldest first. Times are by the device's clock."""

    queryset = Window.objects.prefetch_related("device").order_by("device_id", "start", "kinds")
    serializer_class = ReadingSerializer
    filterset_class = ReadingFilter
    patient_path = "device__patient"
