"""The routes that need no login. ``delivery.links`` builds URLs to those that messages use."""

from django.urls import path

from alerts.views import responder, siren, twilio

urlpatterns = [
    path("r/<str:token>", responder.responder, name="responder"),
    path("r/<str:token>/attach", responder.attach, name="responder-attach"),
    path("siren/", siren.exchange, name="siren"),
    path("twilio/sms/", twilio.text, name="twilio-sms"),
    path("twilio/status/<int:delivery_id>/", twilio.status, name="twilio-status"),
    path("twilio/key/<int:delivery_id>/", twilio.key, name="twilio-key"),
]
