"""The admin for devices, their events and their refused messages."""

from typing import Any

from django.contrib import admin
from django.core.exceptions import PermissionDenied
from django.http import HttpRequest, HttpResponse
from django.shortcuts import redirect
from django.template.response import TemplateResponse
from django.urls import reverse
from django.utils import timezone
from django.utils.html import format_html, format_html_join
from django.utils.timesince import timesince
from unfold.decorators import action, display

from devices import connect, credentials
from devices.adafruit import overview
from devices.forms import DeviceForm
from devices.models import Device, DeviceEvent, LoggerLink, Refusal
from devices.sensor_logger import addresses
from patients.admin_base import PatientListFilter, PatientScopedAdmin, ReadOnly, local_time

_STATUS_COLOURS = {"Sending": "success", "Silent": "warning", "Revoked": "danger"}
_REFUSALS_SHOWN = 10


@admin.register(Device)
class DeviceAdmin(PatientScopedAdmin):
    form = DeviceForm
    list_display = ["name", "patient", "status", "seen", "charge", "sends", "use"]
    list_filter = [("patient", PatientListFilter), "drill"]
    list_select_related = ["patient"]
    search_fields = ["name", "username", "patient__name"]
    actions_detail = ["connect", "renew", "revoke"]

    def get_urls(self) -> list[Any]:
        live = self.route("<int:object_id>/messages/", self.last_messages, "last_messages")
        address = self.route("<int:object_id>/sensor-logger/", self.new_address, "new_address")
        worn = self.route("<int:object_id>/worn/", self.worn, "worn")
        return [live, address, worn, *super().get_urls()]

    def has_delete_permission(self, request: HttpRequest, obj: Any = None) -> bool:
        return False  # Episodes refer to a device, so it is revoked instead.

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        # These cannot change, or old data would move to another patient, or from a drill to real
        # life.
        fixed = ["patient", "drill", "use"]
        news = ["status", "seen", "charge", "sends", "clock", "refused", "username", "topic"]
        return [*fixed, *news, "heard"] if obj else []

    def get_fieldsets(self, request: HttpRequest, obj: Any = None) -> Any:
        own = (None, {"fields": ["patient", "name", "detects_itself", "use" if obj else "drill"]})
        calibration = ("Calibration", {"fields": ["preset", "calibration"]})
        feeds = ("Adafruit IO feeds", {"fields": ["heard", "feeds"] if obj else ["feeds"]})
        if obj is None:
            return [own, calibration, feeds]
        now = [("status", "seen"), ("charge", "clock"), "sends", "refused"]
        login = ("Connection", {"fields": [("username", "topic")]})
        return [own, ("Now", {"fields": now}), login, calibration, feeds]

    def save_model(self, request: HttpRequest, obj: Any, form: Any, change: bool) -> None:
        if change:
            super().save_model(request, obj, form, change)
        else:
            obj.password = credentials.renew(obj)

    def response_add(self, request: HttpRequest, obj: Any, post_url_continue: Any = None) -> Any:
        return self._connect_page(request, obj, obj.password, addresses.renew(obj))

    @action(description="Connect", url_path="connect")
    def connect(self, request: HttpRequest, object_id: str) -> HttpResponse:
        return self._connect_page(request, self._device(request, object_id))

    def last_messages(self, request: HttpRequest, object_id: int) -> HttpResponse:
        context = connect.live_context(self._device(request, str(object_id)))
        return TemplateResponse(request, "admin/devices/device/last_messages.html", context)

    @action(description="New password", url_path="renew")
    def renew(self, request: HttpRequest, object_id: str) -> HttpResponse:
        device = self._device(request, object_id)
        if request.method != "POST":
            warning = "The device will be cut off until it is given the new password."
            return self._confirm(request, device, "Make a new password", warning)
        password = credentials.renew(device)
        self.log_change(request, device, "new password")
        return self._connect_page(request, device, password)

    def new_address(self, request: HttpRequest, object_id: int) -> HttpResponse:
        device = self._device(request, str(object_id))
        if device.revoked_at:
            return redirect("admin:devices_device_connect", device.pk)
        if request.method != "POST":
            warning = "An app that has the old address will be cut off until it is given the new."
            return self._confirm(request, device, "Make a new Sensor Logger address", warning)
        address = addresses.renew(device)
        self.log_change(request, device, "new Sensor Logger address")
        return self._connect_page(request, device, address=address)

    def worn(self, request: HttpRequest, object_id: int) -> HttpResponse:
        device = self._device(request, str(object_id))
        if (worn := request.POST.get("worn", "")) in LoggerLink.Worn.values:
            old = addresses.set_worn(device, worn)
            self.record_change(request, device, f"the {worn} is worn", old)
        return redirect("admin:devices_device_connect", device.pk)

    @action(description="Revoke", url_path="revoke")
    def revoke(self, request: HttpRequest, object_id: str) -> HttpResponse:
        device = self._device(request, object_id)
        if request.method != "POST":
            warning = "The device will be cut off, and can raise no alert. What it sent is kept."
            return self._confirm(request, device, "Revoke", warning)
        credentials.revoke(device)
        self.log_change(request, device, "revoked")
        self.message_user(request, f"{device} is revoked. A new password would let it in again.")
        return redirect("admin:devices_device_change", device.pk)

    def _device(self, request: HttpRequest, object_id: str) -> Device:
        device = self.row_or_404(request, object_id)
        if not self.has_change_permission(request, device):
            raise PermissionDenied
        return device

    def _confirm(self, request: HttpRequest, device: Device, verb: str, warning: str) -> Any:
        return self._page(request, device, "confirm", title=f"{verb}?", verb=verb, warning=warning)

    def _connect_page(
        self, request: HttpRequest, device: Device, password: str = "", address: str = ""
    ) -> Any:
        """A new secret is in the response itself: a redirect would have to keep it somewhere."""
        context = connect.context(device, password, address)
        return self._page(request, device, "connect", title="Connect", **context)

    def _page(self, request: HttpRequest, device: Device, name: str, /, **context: Any) -> Any:
        return self.page(request, f"devices/device/{name}", original=device, **context)

    @display(label=_STATUS_COLOURS)
    def status(self, device: Device) -> str:
        if device.revoked_at:
            return "Revoked"
        if device.last_seen is None:
            return "Not yet seen"
        recent = device.last_live and (timezone.now() - device.last_live).total_seconds() < 90
        return "Sending" if recent else "Silent"

    @display(description="last seen", ordering="last_seen")
    def seen(self, device: Device) -> str:
        if device.last_seen is None:
            return "never"
        just_now = (timezone.now() - device.last_seen).total_seconds() < 60
        ago = "just now" if just_now else f"{timesince(device.last_seen, depth=1)} ago"
        return f"{ago} ({local_time(device.patient, device.last_seen)})"

    @display(description="battery", ordering="battery")
    def charge(self, device: Device) -> str:
        return "unknown" if device.battery is None else f"{device.battery:.0f}%"

    @display(description="signals")
    def sends(self, device: Device) -> str:
        return ", ".join(f"{name} {hz:g} Hz" for name, hz in sorted(device.signals.items())) or "-"

    def use(self, device: Device) -> str:
        return "drills only" if device.drill else "real"

    def clock(self, device: Device) -> str:
        if device.clockless:
            return "none: Ictal dates its windows"
        if offset := device.clock_offset:
            return f"{abs(offset):,.0f} s {'ahead' if offset > 0 else 'behind'}, and corrected"
        return "no error found"

    @display(description="feeds heard")
    def heard(self, device: Device) -> str:
        return overview.as_html(device)

    @display(description="refused messages")
    def refused(self, device: Device) -> str:
        refusals = list(device.refusals.all()[: _REFUSALS_SHOWN + 1])
        lines = format_html_join(
            "",
            "<p>{}: {} ({}×)</p>",
            [(local_time(device.patient, r.at), r.reason, r.count) for r in refusals],
        )
        if len(refusals) <= _REFUSALS_SHOWN:
            return lines or "none"
        address = f"{reverse('admin:devices_refusal_changelist')}?q={device.username}"
        return format_html('{}<a class="text-primary-600" href="{}">Show all</a>', lines, address)


class _LogAdmin(ReadOnly, PatientScopedAdmin):
    """A list of what devices did, newest first."""

    patient_path = "device__patient"
    list_display_links = None
    list_select_related = ["device__patient"]
    list_filter = [("device__patient", PatientListFilter)]
    ordering = ["-at"]
    search_fields = ["reason", "device__name", "device__username"]

    @display(ordering="at")
    def when(self, row: DeviceEvent | Refusal) -> str:
        return local_time(row.device.patient, row.at)

    def patient(self, row: DeviceEvent | Refusal) -> str:
        return row.device.patient.name


@admin.register(DeviceEvent)
class DeviceEventAdmin(_LogAdmin):
    list_display = ["when", "patient", "device", "kind", "reason"]


@admin.register(Refusal)
class RefusalAdmin(_LogAdmin):
    list_display = ["when", "patient", "device", "reason", "count"]
