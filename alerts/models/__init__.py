"""Contacts, their plans, and the record of every alert."""

from alerts.models.alert import Alert, DailyMessage, Response
from alerts.models.contact import ChannelName, Contact, Obstacle, Webhook
from alerts.models.delivery import Delivery, SeenReply, TwilioTrouble
from alerts.models.plan import Plan, Step

__all__ = [
    "Alert",
    "ChannelName",
    "Contact",
    "DailyMessage",
    "Delivery",
    "Obstacle",
    "Plan",
    "Response",
    "SeenReply",
    "Step",
    "TwilioTrouble",
    "Webhook",
]
