"""Django imports this module to find the admin classes, which register themselves."""

from portal.clinic import detection_lists, detectors, episodes, patients, uploads

__all__ = ["detection_lists", "detectors", "episodes", "patients", "uploads"]
