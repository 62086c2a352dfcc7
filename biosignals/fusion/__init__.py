"""The command ``python -m biosignals.fusion``. The detector is in ``biosignals.detectors``."""

from biosignals.detectors.fusion import coefficients

__all__ = ["coefficients"]
