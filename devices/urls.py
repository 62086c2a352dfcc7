"""Where devices post. The closing slash is optional, since a redirect would lose the body."""

from django.urls import path

from devices.api.intake import BacklogView, LiveView
from devices.api.push import push

urlpatterns = [
    path("api/v1/ingest/", LiveView.as_view(), name="ingest"),
    path("api/v1/ingest", LiveView.as_view(schema=None)),
    path("api/v1/ingest/backlog/", BacklogView.as_view(), name="ingest-backlog"),
    path("api/v1/ingest/backlog", BacklogView.as_view(schema=None)),
    path("push/<str:secret>", push, name="sensor-logger-push"),
    path("push/<str:secret>/", push),
]
