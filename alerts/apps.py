"""Adds the translations that come with Ictal, beneath any of the operator's own."""

from pathlib import Path

from django.apps import AppConfig, apps
from django.conf import settings

from alerts import languages


class AlertsConfig(AppConfig):
    name = "alerts"

    def ready(self) -> None:
        # Django prefers LOCALE_PATHS to the apps' folders, and an operator's files may be in those.
        source = Path(self.path).parent
        folders = [Path(app.path, "locale") for app in apps.get_app_configs()]
        own = [each for each in folders if each.parents[1] == source and each.is_dir()]
        settings.LOCALE_PATHS = list(
            dict.fromkeys([*settings.LOCALE_PATHS, *own, languages.COMPILED])
        )
