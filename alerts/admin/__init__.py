"""The admin for contacts, plans and alerts. The inlines are for the patient's own page."""

from alerts.admin import alerts, plans  # noqa: F401
from alerts.admin.contacts import ContactInline
from alerts.admin.plans import PlanInline

__all__ = ["ContactInline", "PlanInline"]
