"""What the loader does once, which several of Ictal's processes would otherwise each do.

It must start no thread, open no connection, and read no setting that the browser can change. An
import after the fork costs far more than its own size, since it writes to objects all over the
shared memory, and the process gets a copy of each page that it writes to.
"""

from contextlib import suppress
from importlib import import_module

import django
from django.apps import apps
from django.conf import settings
from django.core.management import get_commands
from django.urls import reverse

from core import sign_of_life

_COMMANDS = ("broker", "ingest", "watchdog", "web", "worker")
#: Libraries import these only when they first need them.
_LATE_IMPORTS = (
    *("celery.app.control", "celery.app.events", "celery.app.log", "celery.apps.worker"),
    *("celery.backends.base", "celery.concurrency.solo", "celery.events"),
    *("celery.worker.autoscale", "celery.worker.components", "celery.worker.consumer"),
    *("celery.worker.strategy", "gunicorn.workers.gthread", "numpy.ma"),
)


def load() -> None:
    django.setup()
    settings.LOGGING_CONFIG = None  # Celery and WSGI set Django up again, and need not repeat this.
    from core import work
    from operations.watchdog import every_job

    commands = [f"operations.management.commands.{name}" for name in _COMMANDS]
    for name in (*commands, "backend.wsgi"):
        import_module(name)
    for name in _LATE_IMPORTS:
        with suppress(ModuleNotFoundError):  # Another version of the library may not have it.
            import_module(name)
    work.warm_up()
    for job in every_job():
        if isinstance(job, work.DueWork):
            job.warm_up()
    for model in apps.get_models():
        model._meta.get_fields()  # Django works out the relations at their first use.
    get_commands()
    reverse("admin:index")  # This imports every page, and compiles the routes.


def after_fork() -> None:
    """Do again what a module does on import to learn about its own process."""
    from alerts import rehearsal

    sign_of_life.find_pipe()
    rehearsal.note_start()
