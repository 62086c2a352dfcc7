"""How a contact can answer an alert. If they cannot, the calls go on although they have come."""

from dataclasses import dataclass

from django.conf import settings
from django.utils import timezone
from django.utils.text import get_text_list

from alerts import phone_numbers
from alerts.channels import twilio_api, twilio_errors
from alerts.delivery import carriers
from alerts.delivery.providers import PROVIDERS
from alerts.models import Carrier, ChannelName, Contact
from alerts.modem import rows
from core import addresses
from patients import access

KEY, LINK, BUTTON = "a key in a call", "the link in a message", "the button in a push message"
REPLY, LOGIN = "a reply by text", "the Now page"
LINK_AT_HOME = f"{LINK} (only on the home network)"


@dataclass(frozen=True)
class WaysToAnswer:
    """The ways that work for one contact, with these settings and as far as is known."""

    ways: tuple[str, ...]
    #: The name of their phone's country, or "" if they have no phone.
    country: str
    #: Whether that country has no two-way SMS with Twilio, and there is no modem.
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
    replies_are_lost = by_phone and not (
        settings.ICTAL_MODEM or phone_numbers.can_text_back(contact.phone)
    )
    site = addresses.for_people() if reached & {ChannelName.SMS, ChannelName.EMAIL} else ""
    works = {
        KEY: ChannelName.VOICE in reached and _takes_keys(contact),
        REPLY: by_phone
        and can_reply(contact)
        and refused.get(ChannelName.SMS) not in twilio_errors.NO_REPLIES,
        LINK: bool(site) and site == settings.ICTAL_PUBLIC_URL,
        LINK_AT_HOME: bool(site) and site != settings.ICTAL_PUBLIC_URL,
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
    """Whether a text from a contact's phone could reach the carrier in use, or else any."""
    if not (contact and (phone := contact.phone)) or phone_numbers.is_landline(phone):
        return False
    asked = [carriers.in_use()] if carriers.in_use() else carriers.set_up()
    return Carrier.MODEM in asked or phone_numbers.can_text_back(phone)


def can_press() -> bool:
    """Whether a key in a call by the carrier in use would reach Ictal."""
    if carriers.in_use() == Carrier.MODEM:
        return rows.state(timezone.now()).hears_keys
    return twilio_api.reaches_us()


def _takes_keys(contact: Contact) -> bool:
    """Whether the carrier that would call a contact now takes a key."""
    with carriers.using(
        carriers.options(ChannelName.VOICE, contact.phone, timezone.now(), contact)[0]
    ):
        return can_press()
