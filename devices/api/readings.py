"""``/api/v1/readings/``: stored windows, with their signals as the wire format writes them."""

from datetime import datetime, timedelta
from typing import Any

from django.db.models import F, Max, QuerySet
from django.db.models.expressions import Combinable
from django_filters import BaseInFilter, ChoiceFilter, IsoDateTimeFilter, NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import mixins, serializers
from rest_framework.viewsets import GenericViewSet

from biosignals.units import SIGNALS
from devices import wire
from devices.models import END_BY_CLOCK, START_BY_CLOCK, Device, Window
from devices.storage import windows
from patients.api_base import LARGEST_ID, PatientScopedMixin


class ReadingSerializer(serializers.ModelSerializer):
    patient = serializers.IntegerField(source="device.patient_id")
    start = serializers.DateTimeField(source="start_by_clock")
    end = serializers.DateTimeField(source="end_by_clock")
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
    until = IsoDateTimeFilter(method="starting_before", help_text="Windows that start before this.")

    def with_signals(self, rows: QuerySet[Window], _: str, names: list[str]) -> QuerySet[Window]:
        return windows.holding(rows, names)

    def ending_after(self, rows: QuerySet[Window], _: str, at: datetime) -> QuerySet[Window]:
        if at.year < 1970:
            return rows
        rows = rows.alias(by_clock=END_BY_CLOCK).filter(by_clock__gt=at)
        return rows.filter(start__gte=at - self._widest(F("longest_window") + F("widest_offset")))

    def starting_before(self, rows: QuerySet[Window], _: str, at: datetime) -> QuerySet[Window]:
        if at.year > 9000:
            return rows
        rows = rows.alias(by_clock=START_BY_CLOCK).filter(by_clock__lt=at)
        return rows.filter(start__lt=at + self._widest(F("widest_offset")))

    def _widest(self, seconds: Combinable) -> timedelta:
        """How far a stored start can lie from the time asked for, so that days can be left out."""
        asked = {"pk": "device", "patient": "patient"}
        own = {key: value for key, name in asked.items() if (value := self.form.cleaned_data[name])}
        widest = Device.objects.filter(**own).aggregate(seconds=Max(seconds))["seconds"]
        return timedelta(seconds=(widest or 0) + 1)


class ReadingViewSet(PatientScopedMixin, mixins.ListModelMixin, GenericViewSet):
    """Windows, by device and then oldest first. Times are by the device's clock."""

    queryset = Window.objects.prefetch_related("device").order_by("device_id", "start", "kinds")
    serializer_class = ReadingSerializer
    filterset_class = ReadingFilter
    patient_path = "device__patient"
