"""What the loader imports: the code that several of Ictal's processes would each load.

Importing it must start no thread, open no connection, and keep no setting that the browser can
change. The `tasks` modules are left out, because importing those of `alerts` starts a timer.
"""

from importlib import import_module

import django
from django.conf import settings
from django.template import engines
from django.utils.module_loading import import_string

_MODULES = (
    "alerts.worker",
    "celery.apps.worker",
    "celery.bin.celery",
    "detection.pipeline.loop",
    "kombu.transport.redis",
    "operations.management.commands.ingest",
    "operations.management.commands.web",
    "operations.watchdog",
)


def load() -> None:
    django.setup()
    for name in (settings.ROOT_URLCONF, *_MODULES):
        import_module(name)
    for name in settings.MIDDLEWARE:
        import_string(name)
    engines.all()  # This imports every library of template tags.
