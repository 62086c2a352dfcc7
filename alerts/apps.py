"""The app's registration."""

from django.apps import AppConfig


class AlertsConfig(AppConfig):
    name = "alerts"
