"""Where a user's code is sent if they forget their password, and the codes that were sent."""

from django.conf import settings
from django.db import models
from django.utils import timezone


class RecoveryChannel(models.TextChoices):
    SMS = "sms", "Text"
    EMAIL = "email", "E-mail"
    NTFY = "ntfy", "Push (ntfy)"


class RecoveryAddress(models.Model):
    """An address that its user has confirmed, with their password and a code that was sent to it.

    A contact's address will not do, because anyone on the care team can change that.
    """

    user = models.OneToOneField(
        settings.AUTH_USER_MODEL, models.CASCADE, related_name="recovery_address"
    )
    channel = models.CharField(max_length=10, choices=RecoveryChannel)
    address = models.CharField(max_length=254)

    def __str__(self) -> str:
        return f"recovery address {self.pk}"


class SentCode(models.Model):
    """A code that confirms an address or resets a password. Only its hash is kept."""

    user = models.ForeignKey(settings.AUTH_USER_MODEL, models.CASCADE, related_name="sent_codes")
    resets = models.BooleanField()
    channel = models.CharField(max_length=10, choices=RecoveryChannel)
    address = models.CharField(max_length=254)
    digest = models.CharField(max_length=64)
    created_at = models.DateTimeField(default=timezone.now)
    tries_left = models.PositiveSmallIntegerField(default=5)

    def __str__(self) -> str:
        return f"code {self.pk}"
