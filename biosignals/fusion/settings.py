"""Another name for the settings of ``biosignals.detectors.fusion``."""

from biosignals.detectors.fusion import SETTINGS

__all__ = ["SETTINGS"]
