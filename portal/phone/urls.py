"""The routes for pairing a phone, and those that the phone uses."""

from django.urls import path

from portal.phone import views

urlpatterns = [
    path("pair/<int:patient_id>/", views.pair, name="phone-pair"),
    path("pair/phones/<int:device_id>/unpair/", views.unpair, name="phone-unpair"),
    path("phone/", views.page, name="phone"),
    path("phone/worker.js", views.worker, name="phone-worker"),
    path("phone/claim/", views.claim, name="phone-claim"),
    path("phone/status/", views.current_status, name="phone-status"),
]
