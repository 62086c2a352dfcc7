"""What the modem's process has yet to send, and what it last knew of the modem."""

from django.db import models
from django.utils import timezone

from alerts.models.contact import ChannelName
from alerts.models.delivery import Delivery


class ModemMessage(models.Model):
    """A text or a call for the modem. It is deleted once it is done, since it may hold a link."""

    class HangUp(models.TextChoices):
        IF_RINGING = "if_ringing"
        NOW = "now"

    #: Empty for a text that belongs to no alert.
    delivery = models.ForeignKey(Delivery, models.CASCADE, null=True, blank=True, related_name="+")
    channel = models.CharField(max_length=10, choices=ChannelName)
    address = models.CharField(max_length=254)
    body = models.TextField()
    language = models.CharField(max_length=15, blank=True)
    wants_answer = models.BooleanField(default=False)
    urgent = models.BooleanField(default=False)
    hang_up = models.CharField(max_length=10, choices=HangUp, blank=True)
    created_at = models.DateTimeField(default=timezone.now)
    due_at = models.DateTimeField(default=timezone.now)

    def __str__(self) -> str:
        return f"{self.get_channel_display()} {self.pk}"


class ModemState(models.Model):
    """The modem on one port, as its process finds it every few seconds."""

    port = models.CharField(max_length=255, primary_key=True)
    at = models.DateTimeField(null=True, blank=True)
    #: Why it can send nothing, or empty if it can.
    trouble = models.CharField(max_length=300, blank=True)
    speaks = models.BooleanField(default=False)
    hears_keys = models.BooleanField(default=False)
    number = models.CharField(max_length=32, blank=True)

    def __str__(self) -> str:
        return self.port
