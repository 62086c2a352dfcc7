"""Where devices post. The closing slash is optional, since a redirect would lose the body."""

from django.urls import path

from devices.api.intake import BacklogView, LiveView

urlpatterns = [
    path("api/v1/ingest/", LiveView.as_view(), name="ingest"),
    path("api/v1/ingest", LiveView.as_view(schema=None)),
    path("api/v1/ingest/backlog/", BacklogView.as_view(), name="ingest-backlog"),
    path("api/v1/ingest/backlog", BacklogView.as_view(schema=None)),
]
