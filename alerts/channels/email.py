"""E-mail, through the operator's SMTP server."""

import smtplib

from django.conf import settings
from django.core.mail import get_connection, send_mail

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
        return _no_answer(error)
    return Outcome(Delivery.Status.SENT, "accepted")


def probe() -> Outcome:
    """Connect and hang up. It does not log in, since providers lock out frequent logins."""
    try:
        with get_connection(username="", password=""):
            return Outcome(Delivery.Status.SENT)
    except smtplib.SMTPResponseException as error:
        return Outcome.failed(Failure.TEMPORARY, _refusal(error.smtp_code).detail)
    except OSError as error:
        return _no_answer(error)


def _no_answer(error: OSError) -> Outcome:
    detail = f"No answer from the mail server ({type(error).__name__})."
    return Outcome.failed(Failure.TEMPORARY, detail)


def _refusal(code: int) -> Outcome:
    failure = Failure.ADDRESS if code >= 500 else Failure.TEMPORARY
    return Outcome.failed(failure, f"The mail server answered {code}.")
