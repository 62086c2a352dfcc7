"""The sidebar of the admin, and the addresses by which the doctor's pages link to each other."""

from typing import Any
from urllib.parse import urlencode

from django.contrib import admin
from django.http import HttpRequest
from django.urls import NoReverseMatch, reverse

#: Each entry is (title, icon, a model's label or a route's name). Other models go under "More".
_SIDEBAR = {
    "": [
        ("Home", "home", "admin:index"),
        ("Review queue", "fact_check", "admin:detection_episode_queue"),
        ("Patients", "personal_injury", "patients.patient"),
        ("Episodes", "vital_signs", "detection.episode"),
        ("Medicines", "medication", "patients.medicine"),
        ("Watch board", "monitor_heart", "watch-board"),
    ],
    "Alerting": [
        ("Alerts", "notifications_active", "alerts.alert"),
        ("Contacts", "call", "alerts.contact"),
        ("Response plans", "account_tree", "alerts.plan"),
        ("Webhooks", "webhook", "alerts.webhook"),
    ],
    "Detection": [
        ("Detector settings", "tune", "detection.patientdetectors"),
        ("Setting changes", "history", "detection.settingchange"),
        ("Detections", "sensors", "detection.detection"),
        ("Uploaded recordings", "upload_file", "detection.upload"),
        ("Background jobs", "pending_actions", "detection.job"),
    ],
    "Devices and faults": [
        ("Devices", "watch", "devices.device"),
        ("Faults", "warning", "patients.fault"),
        ("Pauses", "pause_circle", "patients.pause"),
        ("Device events", "touch_app", "devices.deviceevent"),
        ("Refused messages", "block", "devices.refusal"),
    ],
    "Access": [
        ("My account", "account_circle", "account"),
        ("Users", "group", "auth.user"),
        ("Audit trail", "policy", "patients.auditentry"),
    ],
}


def sidebar(request: HttpRequest) -> list[dict[str, Any]]:
    """Build Unfold's sidebar, with only the pages that the user may open."""
    models = {
        model._meta.label_lower: model._meta
        for model, page in admin.site._registry.items()
        if page.has_module_permission(request) and page.has_view_permission(request)
    }
    placed = {target for entries in _SIDEBAR.values() for *_, target in entries}
    more = [
        (str(options.verbose_name_plural).capitalize(), "table", label)
        for label, options in models.items()
        if label not in placed
    ]
    here, groups = _section(request), []
    for heading, entries in {**_SIDEBAR, "More": more}.items():
        items = []
        for title, icon, target in entries:
            route = f"admin:{target.replace('.', '_')}_changelist" if target in models else target
            try:
                link = reverse(route)
            except NoReverseMatch:  # This user may not see the model, or it has no page.
                continue
            items.append({"title": title, "icon": icon, "link": link, "active": target == here})
        groups.append({"title": heading, "items": items, "collapsible": bool(heading)})
    return groups


def without_inline_styles(request: HttpRequest) -> dict[str, Any]:
    """Stop Unfold from writing its colours into each page, which the security policy forbids."""
    return {"colors": None}


def _section(request: HttpRequest) -> str:
    """The sidebar's entry for the page being shown."""
    if "queue" in request.GET or request.path == reverse("admin:detection_episode_queue"):
        return "admin:detection_episode_queue"
    return ".".join(request.path.split("/")[2:4]) or "admin:index"


def list_of(model: str, patient_id: int) -> str:
    """The address of a patient's rows of a model (``app_model``), or "" if it has no list page."""
    try:
        address = reverse(f"admin:{model}_changelist")
    except NoReverseMatch:
        return ""
    return f"{address}?{urlencode({'patient__id__exact': patient_id})}"


def patient_url(name: str, patient_id: int, *more: object) -> str:
    """The address of one of the pages under a patient's detectors."""
    return reverse(f"admin:detection_patientdetectors_{name}", args=[patient_id, *more])
