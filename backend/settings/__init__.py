"""Django's settings: the fixed ones in ``base``, and the operator's in ``environment``."""

from backend.settings.base import *  # noqa: F403
from backend.settings.environment import *  # noqa: F403
