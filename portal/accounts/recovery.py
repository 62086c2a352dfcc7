"""Codes that confirm a recovery address, and that reset a forgotten password through it."""

import logging
from datetime import timedelta

from django.contrib.auth.models import User
from django.db import transaction
from django.db.models import F, Q
from django.utils import timezone
from django.utils.crypto import constant_time_compare, get_random_string, salted_hmac

from alerts.channels.base import Failure, Outcome
from alerts.delivery import direct, threads
from alerts.models import Contact
from patients.models import RecoveryAddress, SentCode

log = logging.getLogger(__name__)

MINUTES = 15
#: Anyone who knows a username can have a code sent to its owner, so few are sent in a day.
CODES_A_DAY = 5
_DIGITS, _TITLE = 8, "Your Ictal code"


def send_confirmation(user: User, channel: str, address: str) -> Outcome | None:
    """Send the code that confirms an address. None if too many have been sent today."""
    if not (code := _new_code(user, channel, address, resets=False)):
        return None
    words = f"Ictal: {code} confirms this address for resetting your password."
    outcome = direct.send(channel, address, _TITLE, words)
    if outcome.failure in (Failure.ADDRESS, Failure.ACCOUNT):
        user.sent_codes.filter(digest=_digest(user, code)).delete()
    return outcome


def confirm(user: User, code: str) -> bool:
    if sent := _redeem(user, code, resets=False):
        own = {"channel": sent.channel, "address": sent.address}
        RecoveryAddress.objects.update_or_create(user=user, defaults=own)
    return sent is not None


def send_reset(username: str) -> None:
    """Send a code, if this user has an address. It returns as quickly if they do not."""
    threads.start(_send_reset, username)


def user_with_code(username: str, code: str) -> User | None:
    """The user whose reset code this is. It stays valid until their password changes."""
    known = _address_of(username)
    sent = _redeem(known.user, code, resets=True) if known else None
    return known.user if known and sent and sent.address == known.address else None


def is_read_by_a_team(user_id: int, address: str) -> bool:
    """Whether it is the push topic of a contact, which everyone on that care team can see."""
    on_team = Q(patient__team__user=user_id) | Q(patient__group__members__user=user_id)
    return Contact.objects.filter(on_team, ntfy_topic=address).exists()


def forget_old_codes() -> None:
    SentCode.objects.filter(created_at__lt=timezone.now() - timedelta(days=1)).delete()


def _address_of(username: str) -> RecoveryAddress | None:
    active = RecoveryAddress.objects.filter(user__is_active=True).select_related("user")
    known = active.filter(user__username=username).first()
    return None if known and is_read_by_a_team(known.user.pk, known.address) else known


def _send_reset(username: str) -> None:
    with threads.database():
        known = _address_of(username)
        code = known and _new_code(known.user, known.channel, known.address, resets=True)
    if known and code:
        words = (
            f"Ictal: {code} resets your password, within {MINUTES} minutes. Tell it to nobody. "
            "If you did not ask for it, do nothing."
        )
        outcome = direct.send(known.channel, known.address, _TITLE, words)
        if outcome.failure:
            log.warning("No reset code went to user %d: %s", known.user.pk, outcome.detail)


def _new_code(user: User, channel: str, address: str, *, resets: bool) -> str:
    with transaction.atomic():
        User.objects.select_for_update(no_key=True).get(pk=user.pk)
        today = user.sent_codes.filter(created_at__gt=timezone.now() - timedelta(days=1))
        if today.filter(resets=resets).count() >= CODES_A_DAY:
            return ""
        code = get_random_string(_DIGITS, "0123456789")
        to = {"channel": channel, "address": address}
        user.sent_codes.create(resets=resets, digest=_digest(user, code), **to)
    return code


def _redeem(user: User, code: str, *, resets: bool) -> SentCode | None:
    """The sent code that this one matches. A wrong one uses up a try of each that is valid."""
    since = timezone.now() - timedelta(minutes=MINUTES)
    valid = user.sent_codes.filter(resets=resets, created_at__gt=since, tries_left__gt=0)
    with transaction.atomic():
        for sent in valid.select_for_update():
            if constant_time_compare(sent.digest, _digest(user, code)):
                return sent
        valid.update(tries_left=F("tries_left") - 1)
    return None


def _digest(user: User, code: str) -> str:
    # With the password's hash in it, a code ends as soon as the password changes.
    subject = f"{user.pk}:{user.password}:{code}"
    return salted_hmac("accounts.recovery", subject, algorithm="sha256").hexdigest()
