"""Django settings, read from the environment or a ``.env`` file. See docs/settings.md."""

# isort: off
from backend.settings.servers import *  # noqa: F403  (first, since it loads .env)
from backend.settings.base import *  # noqa: F403
from backend.settings.admin import *  # noqa: F403
from backend.settings.protection import *  # noqa: F403

for _name in ("ingest", "detect", "alerting"):
    if __import__("importlib.util").util.find_spec(f"backend.settings.{_name}"):
        exec(f"from backend.settings.{_name} import *")
