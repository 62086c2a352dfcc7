"""Push messages through an ntfy server, with a button that acknowledges."""

from typing import Any

from django.conf import settings
from django.utils.translation import gettext as _

from alerts.channels.base import Failure, Outcome, OutgoingMessage, post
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
    token = settings.ICTAL_NTFY_TOKEN
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    # The server's answer says nothing of whether a phone is listening.
    return post(settings.ICTAL_NTFY_URL + "/", Delivery.Status.SENT, json=push, headers=headers)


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
