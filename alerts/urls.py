"""The responder's page and Twilio's webhooks. ``delivery.links`` builds URLs to these routes."""

from django.urls import path

from alerts.views import responder, twilio

urlpatterns = [
    path("r/<str:token>", responder.responder, name="responder"),
    path("twilio/sms/", twilio.text, name="twilio-sms"),
    path("twilio/status/<int:delivery_id>/", twilio.status, name="twilio-status"),
    path("twilio/key/<int:delivery_id>/", twilio.key, name="twilio-key"),
]
