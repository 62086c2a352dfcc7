"""What a channel is given, and what it answers. Channels never touch the database."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, Self

import requests
from django.conf import settings

from alerts.models import Delivery

#: Seconds to wait for an answer before the message is sent again.
TIMEOUT = 15


@dataclass(frozen=True, kw_only=True)
class OutgoingMessage:
    delivery_id: int
    address: str
    title: str
    #: The words to write or, in a call, to speak.
    body: str
    #: The code of the language that the words are in, such as "hi".
    language: str = field(default_factory=lambda: settings.LANGUAGE_CODE)
    #: Whether the recipient is asked to answer it, and so should be woken by it.
    wants_answer: bool = False
    link: str = ""
    #: The signed part of the link. It answers the alert for this contact, even with no link.
    token: str = ""
    map_link: str = ""
    #: The message as data for a webhook, and the key with which to sign it.
    facts: dict[str, Any] = field(default_factory=dict)
    secret: str = ""


class Failure(Enum):
    #: It may work if it is sent again.
    TEMPORARY = auto()
    #: A call was placed, and not picked up.
    MISSED = auto()
    #: It will never work for this address.
    ADDRESS = auto()
    #: It will not work for anyone until the operator fixes the account or its settings.
    ACCOUNT = auto()
    #: The account has as many calls going as it may, so this one must wait for one of them to end.
    NO_LINE = auto()


@dataclass(frozen=True)
class Outcome:
    """What a provider said of a message, when it was sent or later."""

    status: str
    detail: str = ""
    sid: str = ""
    code: int | None = None
    failure: Failure | None = None
    #: Whether it is a call that is over, and so no longer holds a line.
    ended: bool = False

    @classmethod
    def failed(cls, failure: Failure, detail: str, code: int | None = None) -> Self:
        return cls(Delivery.Status.FAILED, detail, code=code, failure=failure)


def is_temporary(http_status: int) -> bool:
    return http_status in (408, 429) or http_status >= 500


def shows_service(http_status: int) -> bool:
    """Whether an error in answer to a probe still shows that messages would reach the service.

    A proxy may pass on messages and refuse the rest. A redirect, though, is what the login page of
    a guest network answers, and 407 comes from a proxy that lets nothing through.
    """
    return http_status == 501 or (400 <= http_status < 500 and http_status not in (401, 407, 408))


def post(url: str, success: str, **request: Any) -> Outcome:
    """Make one request, following no redirect and reading no body."""
    try:
        answer = requests.post(url, timeout=TIMEOUT, allow_redirects=False, stream=True, **request)
    except requests.RequestException as error:
        # The error's own text would repeat the address, which may be a secret.
        return Outcome.failed(Failure.TEMPORARY, f"No answer ({type(error).__name__}).")
    with answer:
        status = answer.status_code
    if status < 300:
        return Outcome(success, f"HTTP {status}")
    failure = Failure.TEMPORARY if is_temporary(status) else Failure.ADDRESS
    return Outcome.failed(failure, f"Refused with HTTP {status}.")
