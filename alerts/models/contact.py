"""Who and what can be told about a patient."""

import secrets
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import models
from django.utils import timezone

from alerts import languages, phone_numbers
from patients.models import Patient

#: Twilio's error code for a text to someone who has replied STOP or the like.
OPTED_OUT = 21610


class ChannelName(models.TextChoices):
    SMS = "sms", "Text"
    VOICE = "voice", "Call"
    NTFY = "ntfy", "Push (ntfy)"
    EMAIL = "email", "E-mail"
    WEBHOOK = "webhook", "Webhook"


class Contact(models.Model):
    """A person who is told when a patient needs help."""

    class Role(models.TextChoices):
        FAMILY = "family"
        DOCTOR = "doctor"
        CARE_SERVICE = "care_service"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="contacts")
    name = models.CharField(max_length=100)
    role = models.CharField(max_length=20, choices=Role, default=Role.FAMILY)
    position = models.PositiveSmallIntegerField(
        null=True, blank=True, help_text="The lowest is called first. Empty comes last."
    )
    phone = models.CharField(max_length=32, blank=True, db_index=True, help_text="As +12025550143.")
    takes_texts = models.BooleanField(default=True)
    takes_calls = models.BooleanField(default=True)
    email = models.EmailField("e-mail", blank=True)
    ntfy_topic = models.CharField(
        max_length=64,
        blank=True,
        validators=[RegexValidator(r"\A[-_A-Za-z0-9]+\Z", "Use letters, digits, - and _ only.")],
        help_text="Anyone who knows a topic may be able to read it, so make it long and random.",
    )
    language = models.CharField(
        max_length=20,
        blank=True,
        default="",
        db_default="",
        choices=languages.choices,
        help_text="Of their alerts and first aid. Spanish, French, German and Hindi are machine "
        "translations that no speaker has checked, so send a test and ask if it is clear.",
    )
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        related_name="+",
        help_text="This person's login, if they are on the care team.",
    )
    #: When they last answered a test alert.
    confirmed_at = models.DateTimeField(null=True, blank=True, editable=False)
    #: When they left the care team. No message from before then can be opened or answered.
    links_valid_from = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["position", "id"]

    def __str__(self) -> str:
        return self.name

    def save(self, *args: Any, **kwargs: Any) -> None:
        # A test proves nothing about an address that it was not sent to.
        before = Contact.objects.filter(pk=self.pk).first() if self.confirmed_at else None
        if before and not set(self.addresses.values()) <= set(before.addresses.values()):
            self.confirmed_at = None
            if kwargs.get("update_fields"):
                kwargs["update_fields"] = {*kwargs["update_fields"], "confirmed_at"}
        super().save(*args, **kwargs)

    def clean(self) -> None:
        if self.phone:
            try:
                self.phone = phone_numbers.normalise(self.phone)
            except ValidationError as error:
                raise ValidationError({"phone": error}) from None
        if not self.addresses:
            raise ValidationError("Give a phone that takes texts or calls, an e-mail or a topic.")
        if self.user_id and not Patient.objects.filter(pk=self.patient_id, team__user=self.user):
            raise ValidationError({"user": "This user is not on the patient's care team."})

    @property
    def addresses(self) -> dict[str, str]:
        """Where each channel that this contact takes reaches them."""
        given: dict[str, str] = {
            ChannelName.SMS: self.phone if self.takes_texts else "",
            ChannelName.VOICE: self.phone if self.takes_calls else "",
            ChannelName.NTFY: self.ntfy_topic,
            ChannelName.EMAIL: self.email,
        }
        return {channel: address for channel, address in given.items() if address}

    @property
    def standing_obstacles(self) -> list["Obstacle"]:
        """The obstacles that apply to the contact's present addresses."""
        addresses = self.addresses
        return [o for o in self.obstacles.all() if addresses.get(o.channel) == o.address]

    @property
    def opted_out(self) -> bool:
        return any(obstacle.error_code == OPTED_OUT for obstacle in self.standing_obstacles)


class Obstacle(models.Model):
    """Why a channel does not reach a contact. The next message that gets through removes it."""

    contact = models.ForeignKey(Contact, models.CASCADE, related_name="obstacles")
    channel = models.CharField(max_length=10, choices=ChannelName)
    address = models.CharField(max_length=254)
    detail = models.CharField(max_length=300)
    error_code = models.PositiveIntegerField(null=True, blank=True)
    since = models.DateTimeField(default=timezone.now)

    class Meta:
        constraints = [models.UniqueConstraint(fields=["contact", "channel"], name="one_obstacle")]

    def __str__(self) -> str:
        return f"{self.get_channel_display()}: {self.detail}"


def new_secret() -> str:
    return secrets.token_hex(24)


def validate_web_address(url: str) -> None:
    # Django's URLValidator refuses the dotless host names of a home network.
    RegexValidator(r"\Ahttps?://[^\s/?#]+\S*\Z", "Give an http:// or https:// address.")(url)


class Webhook(models.Model):
    """An address that is posted to on each alert. Only an administrator may set one."""

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="webhooks")
    name = models.CharField(max_length=100, help_text="Such as: bedroom lights.")
    url = models.CharField("URL", max_length=254, validators=[validate_web_address])
    secret = models.CharField(max_length=100, default=new_secret, help_text="Signs each request.")

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name

    @property
    def addresses(self) -> dict[str, str]:
        return {ChannelName.WEBHOOK: self.url}
