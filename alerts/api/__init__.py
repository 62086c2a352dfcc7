"""The REST API for contacts, plans, webhooks and alerts."""

from alerts.api.views import AlertViewSet, ContactViewSet, PlanViewSet, WebhookViewSet

routes = [
    ("alerts", AlertViewSet),
    ("contacts", ContactViewSet),
    ("plans", PlanViewSet),
    ("webhooks", WebhookViewSet),
]
