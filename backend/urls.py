"""Every route: the admin, the REST API, and each app's own pages."""

from django.contrib import admin
from django.urls import include, path
from drf_spectacular.views import SpectacularAPIView
from rest_framework.routers import DefaultRouter

import alerts.api
import detection.api
import devices.api
import patients.api
import portal.api
import portal.groups.api
from protection.health import health
from protection.metrics import metrics

router = DefaultRouter()
router.include_format_suffixes = False
for api in (patients.api, devices.api, detection.api, alerts.api, portal.api, portal.groups.api):
    for prefix, viewset in api.routes:
        router.register(prefix, viewset, basename=prefix)

urlpatterns = [
    path("health/", health, name="health"),
    path("health", health),
    path("metrics", metrics, name="metrics"),
    path("", include("devices.urls")),
    path("", include("alerts.urls")),
    path("", include("portal.accounts.urls")),
    path("", include("portal.family.urls")),
    path("", include("portal.groups.urls")),
    path("", include("portal.exports.urls")),
    path("", include("portal.phone.urls")),
    path("", include("portal.server.urls")),
    path("", include("portal.simulator.urls")),
    path("", include("portal.welcome.urls")),
    path("api/v1/schema/", SpectacularAPIView.as_view(), name="schema"),
    path("api/v1/", include(router.urls)),
    path("admin/", admin.site.urls),
]
