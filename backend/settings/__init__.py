"""Django settings, read from the environment or a ``.env`` file. See docs/settings.md."""

# isort: off
from backend.settings.environment import *  # noqa: F403  (first, since it loads .env)
from backend.settings.base import *  # noqa: F403
from backend.settings.admin import *  # noqa: F403
from backend.settings.protection import *  # noqa: F403
from backend.settings.ingest import *  # noqa: F403
from backend.settings.detect import *  # noqa: F403
from backend.settings.alerting import *  # noqa: F403
