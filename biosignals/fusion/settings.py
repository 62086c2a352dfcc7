"""Another name for the settings of ``biosignals.detectors.fusion``."""

from biosignals.detectors.fusion.settings import SETTINGS

__all__ = ["SETTINGS"]
