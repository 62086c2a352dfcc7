"""What the loader does once, which several of Ictal's processes would otherwise each do.

It must start no thread, open no connection, and read no setting that the browser can change. An
import after the fork costs far more than its own size, since it writes to objects all over the
shared memory, and the process gets a copy of each page that it writes to.
"""

from importlib import import_module

import django
from django.apps import apps
from django.core.management import get_commands
from django.urls import reverse

_MODULES = (
    "backend.celery",
    "backend.wsgi",
    "django.contrib.sessions.backends.db",
    *(f"operations.management.commands.{name}" for name in ("broker", "ingest", "watchdog", "web")),
    # `alerts.tasks` itself is left out, because importing it starts the rehearsal's timer.
    *("alerts.delivery.polling", "alerts.delivery.push_replies", "alerts.worker"),
    *(f"{app}.tasks" for app in ("detection", "devices", "protection", "portal", "operations")),
    *("celery.apps.worker", "celery.concurrency.solo", "celery.worker.consumer"),
    *("celery.worker.components", "celery.worker.strategy", "kombu.transport.redis"),
    *("celery.app.control", "celery.app.events", "celery.app.log", "celery.backends.base"),
    *("celery.events", "celery.worker.autoscale", "gunicorn.workers.gthread", "numpy.ma"),
)


def load() -> None:
    django.setup()
    for name in _MODULES:
        import_module(name)
    from alerts.delivery import messages
    from core import work
    from detection import tasks

    messages.warm_up()
    work.warm_up()
    for due in tasks.WATCHDOG_WORK:
        due.warm_up()
    for model in apps.get_models():
        model._meta.get_fields()  # Django works out the relations at their first use.
    get_commands()
    reverse("admin:index")  # This imports every page, and compiles the routes.
