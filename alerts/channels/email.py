"""E-mail, through the operator's SMTP server."""

import smtplib

from django.conf import settings
from django.core.mail import send_mail

from alerts.channels.base import Failure, Outcome, OutgoingMessage
from alerts.models import Delivery


def send(message: OutgoingMessage) -> Outcome:
    if not settings.EMAIL_HOST:
        return Outcome.failed(Failure.ADDRESS, "ICTAL_EMAIL_URL is not set.")
    try:
        send_mail(message.title, message.body, None, [message.address])
    except smtplib.SMTPRecipientsRefused as error:
        return _refusal(next(iter(error.recipients.values()))[0])
    except smtplib.SMTPResponseException as error:
        return _refusal(error.smtp_code)
    except OSError as error:
        detail = f"No answer from the mail server ({type(error).__name__})."
        return Outcome.failed(Failure.TEMPORARY, detail)
    return Outcome(Delivery.Status.SENT, "accepted")


def _refusal(code: int) -> Outcome:
    failure = Failure.ADDRESS if code >= 500 else Failure.TEMPORARY
    return Outcome.failed(failure, f"The mail server answered {code}.")
