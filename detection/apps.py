"""Gives a device its patient's detectors when it is added, or let in again."""

from typing import Any

from django.apps import AppConfig
from django.db.models.signals import post_save


class DetectionConfig(AppConfig):
    name = "detection"

    def ready(self) -> None:
        # `devices` is a lower layer, so it cannot ask for the detectors itself.
        post_save.connect(_device_saved, sender="devices.Device")


def _device_saved(instance: Any, created: bool, raw: bool, update_fields: Any, **_: Any) -> None:
    from detection.tuning import changes

    if not raw and (created or "revoked_at" in (update_fields or ())):
        changes.tell_new_device(instance)
