"""Listening to ntfy's reply topic, for as long as a push message could be answered there."""

import logging
import re
import time
from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Min, Q
from django.utils import timezone
from django.utils.crypto import constant_time_compare

from alerts.channels import ntfy
from alerts.delivery import links
from alerts.escalation import replies, responses
from alerts.models import Alert, ChannelName, Delivery, Response
from alerts.models.alert import LIFETIME
from core.transactions import brief_transaction, isolated

log = logging.getLogger(__name__)

#: One request lasts up to twice this long, which the watchdog does not yet take for hung.
LISTEN_SECONDS = 18.0
#: A server that refuses is asked no faster than ntfy's own limit allows.
_RETRY_SECONDS = 5.0
_MARGIN_SECONDS = 10


class Listener:
    """Each request asks again for what the ntfy server has kept, so a gap loses no answer."""

    def __init__(self) -> None:
        self._problem, self._retry_at = "", 0.0

    def listen(self, seconds: float = LISTEN_SECONDS) -> None:
        if not settings.ICTAL_NTFY_URL or not ntfy.uses_reply_topic():
            return
        now = timezone.now()
        if time.monotonic() < self._retry_at or not (since := _first_answerable_push(now)):
            return
        back_seconds = max(0, int((now - since).total_seconds())) + _MARGIN_SECONDS
        try:
            for reply in ntfy.replies(back_seconds, seconds):
                with isolated(log, "An answer to a push message could not be recorded"):
                    _receive(reply)
            self._problem = ""
        except OSError as error:
            # The text of an error from requests would repeat the topic, which is a secret.
            problem = str(error) if type(error).__module__ == "builtins" else type(error).__name__
            if problem != self._problem:
                log.warning("Answers to push messages cannot be read (%s)", problem)
            self._problem, self._retry_at = problem, time.monotonic() + _RETRY_SECONDS


def _first_answerable_push(now: datetime) -> datetime | None:
    untested = Q(alert__kind=Alert.Kind.TEST, alert__state=Alert.State.NOTICE)
    pushes = Delivery.objects.filter(
        Q(alert__state__in=[*Alert.OPEN, Alert.State.REPLACED]) | untested,
        alert__created_at__gt=now - LIFETIME,
        channel=ChannelName.NTFY,
    )
    return pushes.aggregate(at=Min("attempted_at"))["at"]


def _receive(reply: ntfy.Reply) -> None:
    if not (match := re.fullmatch(r"([0-9]{1,18})-[0-9a-f]{32}", reply.body)):
        return
    pushes = Delivery.objects.filter(channel=ChannelName.NTFY).select_related("alert", "contact")
    push = pushes.filter(pk=int(match[1])).first()
    if not push or not constant_time_compare(reply.body, ntfy.signed_answer(links.token_of(push))):
        return
    said_at = timezone.now() - timedelta(seconds=reply.seconds_ago)
    with brief_transaction():
        # An answer counts once. Published again later, it could stop calls that had resumed.
        is_new = replies.is_new(f"push:{reply.body}")
        # What was pressed before a graver alert took the place of its own does not answer that one.
        current = push.alert.current()
        if is_new and (current == push.alert or current.created_at <= said_at):
            responses.respond_to(push, Response.Answer.ON_MY_WAY, said_at)
