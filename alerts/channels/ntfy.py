"""Push messages through an ntfy server, with a button that acknowledges.

With no public address the button cannot reach Ictal. It then publishes a signed answer to a reply
topic on the ntfy server, to which Ictal listens.
"""

import hmac
import json
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import requests
from django.conf import settings
from django.utils import translation
from django.utils.crypto import salted_hmac
from django.utils.translation import gettext as _

from alerts.channels.base import TIMEOUT, Failure, Outcome, OutgoingMessage, post, shows_service
from alerts.models import Delivery, Response
from core import addresses

_USUAL, _HIGHEST = 3, 5
#: A server with access control must let everyone write to the topics that begin with this.
REPLY_PREFIX = "ictal-reply-"


@dataclass(frozen=True)
class Reply:
    """Something that was published to the reply topic, by anyone."""

    body: str
    seconds_ago: float


def send(message: OutgoingMessage) -> Outcome:
    if not settings.ICTAL_NTFY_URL:
        return Outcome.failed(Failure.ADDRESS, "ICTAL_NTFY_URL is not set.")
    with translation.override(message.language):
        buttons = _buttons(message)
    push = {
        "topic": message.address,
        "title": message.title,
        "message": message.body,
        "priority": _HIGHEST if message.wants_answer else _USUAL,
        "click": message.link,
        "actions": buttons,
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
        detail = "The push server does not accept ICTAL_NTFY_TOKEN. Correct that setting."
        return Outcome.failed(Failure.ACCOUNT, detail)
    if b'"healthy":false' in answer.content.replace(b" ", b""):
        return Outcome.failed(Failure.TEMPORARY, "The push server says that it is not healthy.")
    if status < 300 or shows_service(status):
        return Outcome(Delivery.Status.SENT)
    return Outcome.failed(Failure.TEMPORARY, f"The push server answered HTTP {status}.")


def uses_reply_topic() -> bool:
    return not settings.ICTAL_PUBLIC_URL or addresses.is_local(settings.ICTAL_PUBLIC_URL)


def reply_url() -> str:
    name = salted_hmac("alerts.ntfy", "reply topic", algorithm="sha256").hexdigest()[:32]
    return f"{settings.ICTAL_NTFY_URL}/{REPLY_PREFIX}{name}"


def signed_answer(token: str) -> str:
    """The answer for the delivery with this token. Unlike the token, it opens no page.

    Every contact learns the reply topic, and so may be able to read the others' answers.
    """
    signature = hmac.digest(token.encode(), b"on my way", "sha256").hex()[:32]
    return f"{token.partition('-')[0]}-{signature}"


def replies(back_seconds: int, listen_seconds: float) -> Iterator[Reply]:
    """The replies of the last `back_seconds`, then new ones as they come. OSError says why not.

    One open request is used, because ntfy.sh allows only one new request in 5 s.
    """
    ends = time.monotonic() + listen_seconds
    with requests.get(
        f"{reply_url()}/json",
        params={"since": f"{back_seconds}s"},
        headers=_login(),
        timeout=(5, listen_seconds),
        allow_redirects=False,
        stream=True,
    ) as answer:
        if answer.status_code != 200:
            raise ConnectionRefusedError(f"HTTP {answer.status_code}")
        for event, seconds_ago in _events(answer):
            if event.get("event") == "message":
                yield Reply(str(event.get("message", "")), seconds_ago)
            if time.monotonic() > ends:
                return


def _events(answer: requests.Response) -> Iterator[tuple[dict[str, Any], float]]:
    """Each event with its age by the ntfy server's own clock, which the first event tells."""
    opened: tuple[float, float] | None = None
    try:
        for line in answer.iter_lines(chunk_size=None):
            event = json.loads(line)
            opened = opened or (event["time"], time.monotonic())
            # A second is taken off, since ntfy rounds its times down.
            yield event, max(0, opened[0] - event["time"] + time.monotonic() - opened[1] - 1)
    except requests.ConnectionError:
        return  # The topic was silent for the whole time, or the connection broke.
    except (ValueError, KeyError, TypeError):
        raise ConnectionError("not an ntfy server") from None


def _login() -> dict[str, str]:
    token = settings.ICTAL_NTFY_TOKEN
    return {"Authorization": f"Bearer {token}"} if token else {}


def _buttons(message: OutgoingMessage) -> list[dict[str, Any]]:
    buttons: list[dict[str, Any]] = []
    if message.token and message.wants_answer:
        label = _("I'm on my way") if message.facts.get("episode") else _("Got it")
        buttons.append({"action": "http", "label": label, "method": "POST"} | _request(message))
    if message.map_link:
        buttons.append({"action": "view", "label": _("Map"), "url": message.map_link})
    return buttons


def _request(message: OutgoingMessage) -> dict[str, Any]:
    """What the phone sends when the button is pressed. It never holds ICTAL_NTFY_TOKEN."""
    if not uses_reply_topic():
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        return {"url": message.link, "headers": form, "body": f"answer={Response.Answer.ON_MY_WAY}"}
    return {"url": reply_url(), "headers": {"Firebase": "no"}, "body": signed_answer(message.token)}
