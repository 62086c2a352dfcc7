"""The app's registration."""

from django.apps import AppConfig


class DetectionConfig(AppConfig):
    name = "detection"
