"""Who and what can be told about a patient."""

import secrets
from collections.abc import Collection
from typing import Any

from django.conf import settings
from django.core.exceptions import ValidationError
from django.core.validators import RegexValidator
from django.db import models, transaction
from django.utils import timezone

from alerts import languages, phone_numbers
from patients import access
from patients.models import Patient

#: Twilio's error code for a text to someone who has replied STOP or the like.
OPTED_OUT = 21610


class ChannelName(models.TextChoices):
    SMS = "sms", "Text"
    VOICE = "voice", "Call"
    NTFY = "ntfy", "Push (ntfy)"
    EMAIL = "email", "E-mail"
    WEBHOOK = "webhook", "Webhook"


#: The fields of ``Details`` that someone types in.
DETAILS = ("name", "phone", "takes_texts", "takes_calls", "email", "ntfy_topic", "language")
_COPIED = (*DETAILS, "confirmed_at")
_ADDRESS_FIELDS: dict[str, str] = {ChannelName.NTFY: "ntfy_topic", ChannelName.EMAIL: "email"}


def address_field(channel: str) -> str:
    """The field of ``Details`` that holds someone's address on a channel."""
    return _ADDRESS_FIELDS.get(channel, "phone")


class Details(models.Model):
    """How to reach someone."""

    name = models.CharField(max_length=100)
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
    #: When they last answered a test alert.
    confirmed_at = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        abstract = True

    def __str__(self) -> str:
        return self.name

    def clean(self) -> None:
        if self.phone:
            try:
                self.phone = phone_numbers.normalise(self.phone)
            except ValidationError as error:
                raise ValidationError({"phone": error}) from None
        if not self.addresses:
            raise ValidationError("Give a phone that takes texts or calls, an e-mail or a topic.")

    @property
    def details(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _COPIED}

    @property
    def addresses(self) -> dict[str, str]:
        """Where each channel that they take reaches them."""
        given: dict[str, str] = {
            ChannelName.SMS: self.phone if self.takes_texts else "",
            ChannelName.VOICE: self.phone if self.takes_calls else "",
            ChannelName.NTFY: self.ntfy_topic,
            ChannelName.EMAIL: self.email,
        }
        return {channel: address for channel, address in given.items() if address}


class Person(Details):
    """Someone who is alerted for any number of patients. Each has them as a ``Contact``."""

    class Meta:
        ordering = ["name", "id"]
        verbose_name_plural = "people"

    @transaction.atomic
    def save(self, *args: Any, **kwargs: Any) -> None:
        stored = Person.objects.filter(pk=self.pk).select_for_update(no_key=True)
        if self._state.adding or not (before := stored.first()):
            super().save(*args, **kwargs)
            return
        super().save(*args, **kwargs)
        self.refresh_from_db()  # Only some of the fields may have been saved.
        # A test proves nothing about an address that it was not sent to.
        if not set(self.addresses.values()) <= set(before.addresses.values()):
            self.confirmed_at = None
            stored.update(confirmed_at=None)
        self.contacts.update(**self.details)


class Contact(Details):
    """A person's place among those who are told when one patient needs help.

    It holds a copy of the person's details, so that an alert reads only one table. Saving either
    row brings all the copies up to date, and a contact that is saved with no person gets a new one.
    """

    class Role(models.TextChoices):
        FAMILY = "family"
        DOCTOR = "doctor"
        CARE_SERVICE = "care_service"

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="contacts")
    person = models.ForeignKey(
        Person, models.CASCADE, blank=True, editable=False, related_name="contacts"
    )
    #: Set if they are a contact because they are on the staff of the patient's group.
    staff = models.ForeignKey(
        "alerts.Staff",
        models.CASCADE,
        null=True,
        blank=True,
        editable=False,
        related_name="contacts",
    )
    role = models.CharField(max_length=20, choices=Role, default=Role.FAMILY)
    position = models.PositiveSmallIntegerField(
        null=True, blank=True, help_text="The lowest is called first. Empty comes last."
    )
    user = models.ForeignKey(
        settings.AUTH_USER_MODEL,
        models.SET_NULL,
        null=True,
        blank=True,
        related_name="+",
        help_text="This person's login, if they are on the care team.",
    )
    #: When they left the care team. No message from before then can be opened or answered.
    links_valid_from = models.DateTimeField(null=True, blank=True, editable=False)

    class Meta:
        ordering = ["position", "id"]
        # `people.serve` keeps a person from being a contact twice. With a unique key for that,
        # Postgres would hold up every alert to a contact who is being given another person.

    @transaction.atomic
    def save(self, *args: Any, **kwargs: Any) -> None:
        if self.person_id is None:
            self.person = Person.objects.create(**self.details)
        else:
            self._share_details(kwargs.get("update_fields"))
        super().save(*args, **kwargs)

    def _share_details(self, saved: Collection[str] | None) -> None:
        person = Person.objects.select_for_update(no_key=True).get(pk=self.person_id)
        given = {k: v for k, v in self.details.items() if saved is None or k in saved}
        if not self._state.adding and person.details | given != person.details:
            vars(person).update(given)
            person.save()
        vars(self).update(person.details)

    def clean(self) -> None:
        super().clean()
        if self.user and not (self.staff_id or access.role_of(self.user, self.patient_id)):
            raise ValidationError({"user": "This user is not on the patient's care team."})

    @property
    def is_own(self) -> bool:
        """Whether they are a contact apart from any staff, as a relative who works there is."""
        if self.staff_id is None:
            return True
        group = self.patient.group
        return self.role != self.Role.CARE_SERVICE and not (group and group.is_household)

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
