"""Contacts, staff and their rota, plans, and the record of every alert."""

from alerts.models.alert import Alert, DailyMessage, Response
from alerts.models.contact import ChannelName, Contact, Obstacle, Person, Webhook
from alerts.models.delivery import Carrier, Delivery, ProviderState, SeenReply
from alerts.models.duty import Override, RotaEntry, Shift, Staff
from alerts.models.modem import ModemMessage, ModemState
from alerts.models.plan import Plan, Step
from alerts.models.siren import Siren

__all__ = [
    "Alert",
    "Carrier",
    "ChannelName",
    "Contact",
    "DailyMessage",
    "Delivery",
    "ModemMessage",
    "ModemState",
    "Obstacle",
    "Override",
    "Person",
    "Plan",
    "ProviderState",
    "Response",
    "RotaEntry",
    "SeenReply",
    "Shift",
    "Siren",
    "Staff",
    "Step",
    "Webhook",
]
