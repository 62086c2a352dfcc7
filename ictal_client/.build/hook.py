"""Tells Hatchling which files make up ``ictal-client``.

The packages and the licence lie above ``pyproject.toml`` in a checkout, and beside it in a source
distribution. Hatchling's settings can describe only one of those layouts.
"""

from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

PATTERNS = ("**/*.py", "**/*.npz", "**/templates/*", "py.typed")


class Hook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if version == "editable":
            return
        here = Path(self.root)
        top = here if (here / "PKG-INFO").exists() else here.parent
        included = build_data["force_include"]
        for package in ("ictal_client", "biosignals"):
            if not (top / package / "__init__.py").exists():
                raise FileNotFoundError(f"{package} is missing: build in a whole checkout of Ictal")
            for pattern in PATTERNS:
                for path in sorted((top / package).glob(pattern)):
                    name = path.relative_to(top).as_posix()
                    if "/." not in name:  # such as this hook, or a .venv
                        included[str(path)] = name
        if self.target_name == "sdist":
            included[str(top / "LICENSE")] = "LICENSE"
            included[str(here / self.config["path"])] = self.config["path"]
        else:
            metadata = f"ictal_client-{self.metadata.version}.dist-info"
            included[str(top / "LICENSE")] = f"{metadata}/licenses/LICENSE"
