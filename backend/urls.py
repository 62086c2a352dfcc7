"""Every route: the admin, the REST API, and each app's own pages."""

from importlib import import_module
from importlib.util import find_spec

from django.contrib import admin
from django.urls import include, path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.routers import DefaultRouter

from backend.health import health
from backend.metrics import metrics

APPS = ["patients", "devices", "detection", "alerts"]
APPS += [n for n in ("backend.accounts", "backend.family", "backend.exports") if find_spec(n)]
APPS += ["backend.phone", "backend.simulator"]

router = DefaultRouter()
router.include_format_suffixes = False
for app in APPS:
    if find_spec(f"{app}.api"):
        for prefix, viewset in import_module(f"{app}.api").routes:
            router.register(prefix, viewset, basename=prefix)

urlpatterns = [
    path("health/", health, name="health"),
    path("health", health),
    path("metrics", metrics, name="metrics"),
    *(path("", include(f"{app}.urls")) for app in APPS if find_spec(f"{app}.urls")),
    path("api/v1/schema/", SpectacularAPIView.as_view(), name="schema"),
    path("api/v1/", include(router.urls)),
    path("admin/", admin.site.urls),
]
