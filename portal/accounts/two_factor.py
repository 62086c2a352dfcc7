"""Two-factor login: an authenticator app's codes, and recovery codes for when it is lost."""

import secrets

from django.contrib.auth.models import User
from django.db import transaction
from django_otp import verify_token
from django_otp.plugins.otp_static.models import StaticDevice
from django_otp.plugins.otp_totp.models import TOTPDevice

RECOVERY_CODES = 8
_RECOVERY_LETTERS = "abcdefghjkmnpqrstuvwxyz"


def is_on(user: User) -> bool:
    return TOTPDevice.objects.filter(user=user, confirmed=True).exists()


def begin(user: User) -> TOTPDevice:
    """Return the key for the user's authenticator app. It has no effect until `confirm`."""
    waiting = TOTPDevice.objects.filter(user=user, confirmed=False).first()
    return waiting or TOTPDevice.objects.create(user=user, confirmed=False, name="App")


@transaction.atomic
def confirm(app: TOTPDevice) -> list[str]:
    """Turn two-factor login on, and return the recovery codes."""
    app.confirmed = True
    app.save()
    recovery = StaticDevice.objects.create(user=app.user, name="Recovery codes")
    codes = [
        "".join(secrets.choice(_RECOVERY_LETTERS) for _ in range(10)) for _ in range(RECOVERY_CODES)
    ]
    for code in codes:
        recovery.token_set.create(token=code)
    return codes


def accepts(user: User, code: str) -> bool:
    """Check a code and use it up. django-otp doubles the wait after each wrong one."""
    kind = TOTPDevice if code.isdigit() else StaticDevice
    device = kind.objects.filter(user=user, confirmed=True).first()
    return bool(device and verify_token(user, device.persistent_id, code))


@transaction.atomic
def turn_off(user: User) -> None:
    for kind in (TOTPDevice, StaticDevice):
        kind.objects.filter(user=user).delete()
