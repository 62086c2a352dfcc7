"""Push messages through an ntfy server, with a button that acknowledges."""

from typing import Any

import requests
from django.conf import settings
from django.utils.translation import gettext as _

from alerts.channels.base import TIMEOUT, Failure, Outcome, OutgoingMessage, post, shows_service
from alerts.models import Delivery, Response

_USUAL, _HIGHEST = 3, 5


def send(message: OutgoingMessage) -> Outcome:
    if not settings.ICTAL_NTFY_URL:
        return Outcome.failed(Failure.ADDRESS, "ICTAL_NTFY_URL is not set.")
    push = {
        "topic": message.address,
        "title": message.title,
        "message": message.body,
        "priority": _HIGHEST if message.wants_answer else _USUAL,
        "click": message.link,
        "actions": _buttons(message),
    }
    # The server's answer says nothing of whether a phone is listening.
    return post(settings.ICTAL_NTFY_URL + "/", Delivery.Status.SENT, json=push, headers=_login())


def probe() -> Outcome:
    """Ask for the server's health, which publishes nothing. A wrong token is refused here too."""
    url = settings.ICTAL_NTFY_URL + "/v1/health"
    try:
        answer = requests.get(url, headers=_login(), timeout=TIMEOUT, allow_redirects=False)
    except requests.RequestException as error:
        detail = f"No answer from the push server ({type(error).__name__})."
        return Outcome.failed(Failure.TEMPORARY, detail)
    status = answer.status_code
    if status == 401:
        detail = "The push server does not accept ICTAL_NTFY_TOKEN. Correct it, and restart Ictal."
        return Outcome.failed(Failure.ACCOUNT, detail)
    if b'"healthy":false' in answer.content.replace(b" ", b""):
        return Outcome.failed(Failure.TEMPORARY, "The push server says that it is not healthy.")
    if status < 300 or shows_service(status):
        return Outcome(Delivery.Status.SENT)
    return Outcome.failed(Failure.TEMPORARY, f"The push server answered HTTP {status}.")


def _login() -> dict[str, str]:
    token = settings.ICTAL_NTFY_TOKEN
    return {"Authorization": f"Bearer {token}"} if token else {}


def _buttons(message: OutgoingMessage) -> list[dict[str, Any]]:
    buttons: list[dict[str, Any]] = []
    if message.link and message.wants_answer:
        buttons.append(
            {
                "action": "http",
                "label": _("I'm on my way") if message.facts.get("episode") else _("Got it"),
                "url": message.link,
                "method": "POST",
                "headers": {"Content-Type": "application/x-www-form-urlencoded"},
                "body": f"answer={Response.Answer.ON_MY_WAY}",
            }
        )
    if message.map_link:
        buttons.append({"action": "view", "label": _("Map"), "url": message.map_link})
    return buttons
