"""The Celery app. Workers start with ``celery -A backend.celery worker -Q NAME``."""

import os

from celery import Celery

os.environ.setdefault("DJANGO_SETTINGS_MODULE", "backend.settings")

app = Celery("ictal")
app.config_from_object("django.conf:settings", namespace="CELERY")
app.autodiscover_tasks()
