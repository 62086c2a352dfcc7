"""The Django project: settings, URLs, WSGI, Celery, logging and the `ictal` command."""
