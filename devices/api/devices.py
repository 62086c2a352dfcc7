"""``/api/v1/devices/``."""

from typing import Any

from drf_spectacular.utils import extend_schema, extend_schema_field
from rest_framework import mixins, serializers
from rest_framework.decorators import action
from rest_framework.request import Request
from rest_framework.response import Response
from rest_framework.viewsets import ReadOnlyModelViewSet

from devices import credentials
from devices.adafruit import overview
from devices.models import Device, Refusal
from patients.api_base import CleanedSerializer, PatientFilter, PatientScopedMixin


class HeardFeedSerializer(serializers.Serializer):
    name = serializers.CharField()
    use = serializers.CharField(help_text="Empty when the feed is not mapped.")
    value = serializers.CharField()
    at = serializers.DateTimeField()


class DeviceSerializer(CleanedSerializer):
    topic = serializers.CharField(read_only=True)
    heard_feeds = serializers.SerializerMethodField()

    class Meta:
        model = Device
        fields = [
            *("id", "patient", "name", "username", "topic", "drill", "detects_itself"),
            *("calibration", "last_seen", "last_live", "battery", "clock_offset", "signals"),
            *("feeds", "heard_feeds", "created_at", "revoked_at"),
        ]

    @extend_schema_field(HeardFeedSerializer(many=True))
    def get_heard_feeds(self, device: Device) -> Any:
        return HeardFeedSerializer(overview.heard(device), many=True).data

    def validate_drill(self, drill: bool) -> bool:
        if self.instance and drill != self.instance.drill:
            raise serializers.ValidationError("This cannot change: add another device instead.")
        return drill

    def update(self, instance: Device, validated_data: dict[str, Any]) -> Device:
        for name, value in validated_data.items():
            setattr(instance, name, value)
        instance.save(update_fields=list(validated_data))
        return instance


class DeviceWithPasswordSerializer(DeviceSerializer):
    """A device with its new password, which is never shown again."""

    password = serializers.CharField(read_only=True)

    class Meta(DeviceSerializer.Meta):
        fields = [*DeviceSerializer.Meta.fields, "password"]

    def create(self, validated_data: dict[str, Any]) -> Device:
        return _with_password(*credentials.issue(**validated_data))


class RefusalSerializer(serializers.ModelSerializer):
    class Meta:
        model = Refusal
        fields = ["at", "reason", "count"]


class DeviceViewSet(
    PatientScopedMixin, mixins.CreateModelMixin, mixins.UpdateModelMixin, ReadOnlyModelViewSet
):
    """Devices. One is revoked and never deleted, since episodes refer to it."""

    queryset = Device.objects.all()
    filterset_class = PatientFilter

    def get_serializer_class(self) -> type[serializers.BaseSerializer]:
        shows_password = self.action in ("create", "renew")
        return DeviceWithPasswordSerializer if shows_password else DeviceSerializer

    @extend_schema(request=None)
    @action(methods=["post"], detail=True)
    def renew(self, request: Request, pk: str) -> Response:
        """Replace the password, which also undoes a revocation."""
        device = self.get_object()
        return Response(self.get_serializer(_with_password(device, credentials.renew(device))).data)

    @extend_schema(request=None)
    @action(methods=["post"], detail=True)
    def revoke(self, request: Request, pk: str) -> Response:
        """Shut the device out. What it has sent is kept."""
        credentials.revoke(device := self.get_object())
        return Response(self.get_serializer(device).data)

    @extend_schema(responses=RefusalSerializer(many=True), filters=False)
    @action(detail=True)
    def refusals(self, request: Request, pk: str) -> Response:
        """Why its messages were refused, newest first."""
        assert self.paginator
        page = self.paginator.paginate_queryset(self.get_object().refusals.all(), request, self)
        return self.get_paginated_response(RefusalSerializer(page, many=True).data)


def _with_password(device: Any, password: str) -> Device:
    device.password = password
    return device
