"""How a contact can answer an alert. If they cannot, the calls go on although they have come."""

import ipaddress
from dataclasses import dataclass
from urllib.parse import urlsplit

from django.conf import settings
from django.utils.text import get_text_list

from alerts import phone_numbers
from alerts.channels import twilio_errors
from alerts.delivery.providers import PROVIDERS
from alerts.models import ChannelName, Contact
from patients import access

KEY, LINK, BUTTON = "a key in a call", "the link in a message", "the button in a push message"
REPLY, LOGIN = "a reply by text", "the Now page"
_LOCAL_NAMES = (".local", ".localhost", ".lan", ".internal", ".home.arpa")


@dataclass(frozen=True)
class WaysToAnswer:
    """The ways that work for one contact, with these settings and as far as is known."""

    ways: tuple[str, ...]
    #: The name of their phone's country, or "" if they have no phone.
    country: str
    #: Whether that country has no two-way SMS.
    replies_are_lost: bool
    #: The channels that have an obstacle, and so offer no way.
    refused: frozenset[str]
    #: What would give them a way, if they have none.
    cure: str

    def __str__(self) -> str:
        lost = f"Replies by text from {self.country} never arrive. " * self.replies_are_lost
        if self.ways:
            return f"{lost}Can answer by {get_text_list(list(self.ways))}."
        return f"Has no way to answer an alert, so they cannot stop the calls. {lost}{self.cure}"


def of(contact: Contact) -> WaysToAnswer:
    """The ways in which a contact can answer. Prefetch their obstacles and their login."""
    refused = {each.channel: each.error_code for each in contact.standing_obstacles}
    set_up = {channel for each in PROVIDERS if each.is_set_up for channel in each.channels}
    reached = (contact.addresses.keys() & set_up) - refused.keys()
    by_phone = bool(reached & {ChannelName.SMS, ChannelName.VOICE})
    replies_are_lost = by_phone and not phone_numbers.can_text_back(contact.phone)
    has_url = bool(settings.ICTAL_PUBLIC_URL)
    works = {
        KEY: ChannelName.VOICE in reached and twilio_reaches_us(),
        REPLY: by_phone
        and can_reply(contact)
        and refused.get(ChannelName.SMS) not in twilio_errors.NO_REPLIES,
        LINK: has_url and bool(reached & {ChannelName.SMS, ChannelName.EMAIL}),
        BUTTON: ChannelName.NTFY in reached,
        LOGIN: bool(contact.user and access.role_of(contact.user, contact.patient_id)),
    }
    ways = tuple(way for way, possible in works.items() if possible)
    if reached:
        cure = (
            "Ask whoever runs this server for a public address (ICTAL_PUBLIC_URL), "
            "or invite them to the care team and choose their login for this contact."
        )
    else:
        cure = (
            "No alert reaches them. Give them a phone or a push topic that this server can reach."
        )
    country = phone_numbers.country_name(contact.phone)
    return WaysToAnswer(ways, country, replies_are_lost, frozenset(refused), "" if ways else cure)


def can_reply(contact: Contact | None) -> bool:
    """Whether a text from a contact's phone could reach Twilio."""
    if not (contact and (phone := contact.phone)):
        return False
    return phone_numbers.can_text_back(phone) and not phone_numbers.is_landline(phone)


def twilio_reaches_us() -> bool:
    """Whether Twilio can post a key press, which it cannot to an address on a home network."""
    host = urlsplit(settings.ICTAL_PUBLIC_URL).hostname or ""
    # Another server in Twilio's place, such as the stand-in, may well be on that network.
    if host and settings.TWILIO_BASE_URL:
        return True
    try:
        return ipaddress.ip_address(host).is_global
    except ValueError:
        return "." in host and not host.endswith(_LOCAL_NAMES)
