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
from devices.models import Device, LoggerLink, Refusal
from devices.sensor_logger import addresses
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


class DeviceWithPasswordSerializer(DeviceSerializer):
    """A device with its new password, which is never shown again."""

    password = serializers.CharField(read_only=True)

    class Meta(DeviceSerializer.Meta):
        fields = [*DeviceSerializer.Meta.fields, "password"]


class NewDeviceSerializer(DeviceWithPasswordSerializer):
    """A device with its password and its Sensor Logger address, which are never shown again."""

    sensor_logger_url = serializers.URLField(read_only=True)

    class Meta(DeviceWithPasswordSerializer.Meta):
        fields = [*DeviceWithPasswordSerializer.Meta.fields, "sensor_logger_url"]

    def create(self, validated_data: dict[str, Any]) -> Device:
        device: Any = _with_password(*credentials.issue(**validated_data))
        device.sensor_logger_url = addresses.renew(device)
        return device


class AddressSerializer(serializers.Serializer):
    sensor_logger_url = serializers.URLField()


class WornSerializer(serializers.Serializer):
    worn = serializers.ChoiceField(LoggerLink.Worn.choices)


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
        with_secrets = {"create": NewDeviceSerializer, "renew": DeviceWithPasswordSerializer}
        return with_secrets.get(self.action, DeviceSerializer)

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

    @extend_schema(request=None, responses=AddressSerializer)
    @action(methods=["post"], detail=True, url_path="sensor-logger")
    def sensor_logger(self, request: Request, pk: str) -> Response:
        """Replace the address for the Sensor Logger app."""
        return Response({"sensor_logger_url": addresses.renew(self.get_object())})

    @extend_schema(request=WornSerializer, responses=WornSerializer)
    @action(methods=["get", "post"], detail=True)
    def worn(self, request: Request, pk: str) -> Response:
        """Whose motion Sensor Logger's pushes give: a watch's, or the phone's own."""
        device = self.get_object()
        if request.method == "POST":
            (choice := WornSerializer(data=request.data)).is_valid(raise_exception=True)
            self.old = addresses.set_worn(device, choice.validated_data["worn"]).copy
        return Response(WornSerializer(addresses.link_of(device) or LoggerLink()).data)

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
