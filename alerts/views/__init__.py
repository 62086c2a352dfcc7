"""Twilio's webhooks, and the responder's page."""
