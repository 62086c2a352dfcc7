"""The admin for detectors, models, uploads and jobs. An episode's own page is in ``backend``."""

from detection.admin import detectors, lists

__all__ = ["detectors", "lists"]
