"""The routes for the server's settings and its Bluetooth devices."""

from django.urls import path

from portal.server import bluetooth_views, views
from portal.server.forms import FORMS

urlpatterns = [
    path("server/", views.overview, name="server"),
    path("server/applying/", views.applying, name="server-applying"),
    *(path(f"server/{name}/", views.group, {"group": name}, f"server-{name}") for name in FORMS),
    path("patient/<int:patient_id>/bluetooth/", bluetooth_views.overview, name="server-bluetooth"),
]
