"""The admin for contacts, plans and alerts."""

from alerts.admin import alerts, contacts, plans

__all__ = ["alerts", "contacts", "plans"]
