"""Whether an alert could get out, and what to tell the operator and the family if not."""

from collections.abc import Iterator
from datetime import timedelta

from django.conf import settings
from django.db.models import Exists, OuterRef, Q
from django.utils import timezone
from twilio.base.exceptions import TwilioRestException
from twilio.rest import Client

from alerts.channels import twilio_api
from alerts.channels.base import Failure, Outcome
from alerts.delivery import outcomes
from alerts.models import ChannelName, Contact, Delivery, Obstacle, SeenReply, TwilioTrouble
from patients import faults
from patients.models import Fault, Patient

NO_PUBLIC_URL = (
    "ICTAL_PUBLIC_URL is not set, so key presses in calls cannot work and messages carry no link. "
    "Calls still speak the alert, and statuses and replies to texts are polled."
)
_TRIAL = "This is a Twilio trial account: it expires, and it cannot send Ictal's texts."
_ADDRESS_FIELDS: dict[str, str] = {ChannelName.NTFY: "ntfy_topic", ChannelName.EMAIL: "email"}
_SWITCHES: dict[str, Q] = {
    ChannelName.SMS: Q(takes_texts=True),
    ChannelName.VOICE: Q(takes_calls=True),
}


def warnings() -> list[str]:
    """What to say at start-up. It asks Twilio about the account, and needs no database."""
    account = ask_twilio()
    found = (
        [account.detail] if account.failure == Failure.ACCOUNT or account.detail == _TRIAL else []
    )
    return found + ([] if settings.ICTAL_PUBLIC_URL else [NO_PUBLIC_URL])


def known_warnings() -> list[str]:
    """The warnings for a page. This uses only what is stored, and does not ask Twilio."""
    found = [twilio_problem(), "" if settings.ICTAL_PUBLIC_URL else NO_PUBLIC_URL]
    return [warning for warning in found if warning]


def twilio_problem() -> str:
    """Why Twilio cannot send to anyone, or "" if it can."""
    return twilio_api.unset() or str(TwilioTrouble.objects.first() or "")


def ask_twilio() -> Outcome:
    """Try the credentials, sending nothing."""

    def request(client: Client) -> Outcome:
        try:
            account = client.api.accounts(settings.TWILIO_ACCOUNT_SID).fetch()
        except TwilioRestException as error:
            if error.status == 401:
                raise
            # A proxy may pass on messages and calls only.
            return Outcome.failed(Failure.TEMPORARY, f"Twilio answered HTTP {error.status}.")
        if account.status in ("suspended", "closed"):
            return Outcome.failed(Failure.ACCOUNT, f"The Twilio account is {account.status}.")
        return Outcome(Delivery.Status.SENT, _TRIAL if account.type == "Trial" else "")

    return twilio_api.attempt(request)


def check_twilio() -> None:
    """Ask Twilio about the account, to find out between alerts that it is refused or fixed."""
    if not twilio_api.unset():
        account = ask_twilio()
        if account.failure == Failure.ACCOUNT:
            outcomes.note_twilio_trouble(account.detail)
        elif not account.failure:
            # The account looks fine even if the sender is wrong, so only a sent message can clear
            # that.
            TwilioTrouble.objects.exclude(detail__contains="TWILIO_FROM").delete()
    SeenReply.objects.filter(at__lt=timezone.now() - timedelta(days=2)).delete()


def check_faults() -> None:
    """Open and close the faults "Twilio is not sending" and "no reachable contact"."""
    findings = [*_twilio_findings(), *_contact_findings()]
    faults.reconcile(Fault.SENDING_KINDS, findings, timezone.now())


def _twilio_findings() -> Iterator[faults.Finding]:
    if problem := twilio_problem():
        phoned = Contact.objects.filter(_takes(ChannelName.SMS) | _takes(ChannelName.VOICE))
        otherwise = set(Contact.objects.filter(_without_twilio()).values_list("patient", flat=True))
        for patient_id in set(phoned.values_list("patient", flat=True)):
            severity = (
                Fault.Severity.DEGRADED if patient_id in otherwise else Fault.Severity.UNPROTECTED
            )
            yield faults.Finding(patient_id, Fault.Kind.TWILIO, problem, severity)
        return
    restricted = Obstacle.objects.filter(error_code__in=twilio_api.RESTRICTIONS)
    for obstacle in restricted.select_related("contact").order_by("pk"):
        contact = obstacle.contact
        if contact.addresses.get(obstacle.channel) == obstacle.address:
            detail = f"Twilio refuses to reach {contact}. {obstacle}"
            yield faults.Finding(contact.patient_id, Fault.Kind.TWILIO, detail)


def _contact_findings() -> Iterator[faults.Finding]:
    reachable = _reaches(ChannelName.SMS) | _reaches(ChannelName.VOICE) | _without_twilio()
    contacts = Contact.objects.filter(reachable, patient=OuterRef("pk"))
    for patient_id in Patient.objects.filter(~Exists(contacts)).values_list("pk", flat=True):
        detail = "There is no contact whom an alert could reach."
        yield faults.Finding(patient_id, Fault.Kind.NO_CONTACT, detail, Fault.Severity.UNPROTECTED)


def _takes(channel: str) -> Q:
    """`channel in contact.addresses`, as a query: every patient is checked every few seconds."""
    return ~Q(**{_ADDRESS_FIELDS.get(channel, "phone"): ""}) & _SWITCHES.get(channel, Q())


def _reaches(channel: str) -> Q:
    address = OuterRef(_ADDRESS_FIELDS.get(channel, "phone"))
    blocked = Obstacle.objects.filter(contact=OuterRef("pk"), channel=channel, address=address)
    return _takes(channel) & ~Q(Exists(blocked))


def _without_twilio() -> Q:
    servers = {ChannelName.NTFY: settings.ICTAL_NTFY_URL, ChannelName.EMAIL: settings.EMAIL_HOST}
    reached = Q(pk__in=[])
    for channel, server in servers.items():
        if server:
            reached |= _reaches(channel)
    return reached
