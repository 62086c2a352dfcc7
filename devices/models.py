"""Devices, what they sent, and what waits to be sent to them."""

from datetime import datetime, timedelta

from django.contrib.postgres.fields import ArrayField
from django.db import models
from django.db.models.functions import Now
from django.utils import timezone

from biosignals.recording import Signal
from devices import topics
from devices.adafruit.mapping import validate_feeds
from devices.calibration import validate_calibration
from devices.storage import packing
from patients.models import Patient


class Device(models.Model):
    """A wearable, or a gateway for one, with its own credentials.

    Ingest updates these rows all the time: save with ``update_fields``, and never keep one locked.
    """

    patient = models.ForeignKey(Patient, models.CASCADE, related_name="devices")
    name = models.CharField(max_length=100)
    username = models.CharField(max_length=40, unique=True, editable=False)
    password_hash = models.CharField(max_length=200, editable=False)
    created_at = models.DateTimeField(default=timezone.now, editable=False)
    revoked_at = models.DateTimeField(null=True, blank=True, editable=False)
    drill = models.BooleanField(
        default=False, help_text="Everything that this device sends is practice, and says so."
    )
    detects_itself = models.BooleanField(
        default=False, help_text="The device runs its own detector, and reports seizures."
    )
    calibration = models.JSONField(
        default=dict,
        blank=True,
        validators=[validate_calibration],
        help_text="For each signal sent as counts, two or more points [counts, value].",
    )
    feeds = models.JSONField(
        default=dict,
        blank=True,
        validators=[validate_feeds],
        help_text="For an Adafruit IO board, the use of each feed whose name does not say.",
    )

    last_seen = models.DateTimeField(
        null=True, blank=True, editable=False, help_text="When any message last arrived."
    )
    last_live = models.DateTimeField(
        null=True, blank=True, editable=False, help_text="When current samples last arrived."
    )
    battery = models.FloatField(null=True, blank=True, editable=False, help_text="Percent.")
    clock_offset = models.FloatField(
        default=0.0, editable=False, help_text="Seconds by which its windows' times are ahead."
    )
    signals = models.JSONField(
        default=dict, editable=False, help_text="The rate of each signal lately sent, in Hz."
    )
    #: What ``timeline.Timeline`` remembers from one message to the next.
    timeline = models.JSONField(default=dict, editable=False)
    #: What ``adafruit.board.Board`` remembers of each feed.
    heard_feeds = models.JSONField(default=dict, editable=False)
    #: No window of this device lasts longer, in seconds, which bounds the search for a time.
    longest_window = models.FloatField(default=60.0, editable=False)
    #: No window's clock offset is further from 0, which bounds the search for a time by its clock.
    widest_offset = models.FloatField(default=0.0, db_default=0.0, editable=False)

    class Meta:
        ordering = ["id"]

    def __str__(self) -> str:
        return self.name

    @property
    def shard(self) -> int:
        """Which of the 64 shards its topics are in."""
        return topics.shard_of(self.username)

    @property
    def topic(self) -> str:
        """The prefix of its ``up``, ``backlog`` and ``down`` topics."""
        return topics.prefix_of(self.username)

    @property
    def clockless(self) -> bool:
        """Whether its latest window came without a usable time, so that Ictal dated it."""
        return bool(self.timeline.get("clockless"))


class LoggerLink(models.Model):
    """A device's address for the Sensor Logger app, and what is remembered between its pushes."""

    class Worn(models.TextChoices):
        WATCH = "watch", "A watch"
        PHONE = "phone", "The phone itself"

    device = models.OneToOneField(
        Device, models.CASCADE, primary_key=True, related_name="logger_link"
    )
    #: The hash of the address's secret, or None while there is no address.
    digest = models.CharField(max_length=64, unique=True, null=True, blank=True, editable=False)
    #: Any reading from a watch makes this a watch. Only a person can make it a phone again.
    worn = models.CharField(max_length=5, choices=Worn, default=Worn.PHONE)
    used_at = models.DateTimeField(null=True, blank=True, editable=False)
    #: What ``sensor_logger.stream.Stream`` remembers from one push to the next.
    stream = models.BinaryField(default=bytes)

    def __str__(self) -> str:
        return f"Sensor Logger address of device {self.device_id}"


_CLOCK_OFFSET = models.ExpressionWrapper(
    models.F("clock_offset") * timedelta(seconds=1), models.DurationField()
)
#: A window's times as its device gave them, for a query.
START_BY_CLOCK, END_BY_CLOCK = models.F("start") + _CLOCK_OFFSET, models.F("end") + _CLOCK_OFFSET


class Window(models.Model):
    """The samples of one message, at their true time. See ``partitions`` for its tables.

    The database checks no foreign key here: that would lock the device's row for every window.
    """

    pk = models.CompositePrimaryKey("device_id", "start", "kinds", "stray")
    device = models.ForeignKey(
        Device, models.CASCADE, related_name="windows", db_constraint=False, db_index=False
    )
    start = models.DateTimeField()
    end = models.DateTimeField()
    #: The set of its signals, as ``wire.kinds_of`` numbers it.
    kinds = models.IntegerField()
    #: A stray window has a date with no partition of its own, such as one before retention.
    stray = models.BooleanField(default=False)
    future = models.BooleanField(default=False, help_text="It was dated after its own arrival.")
    received_at = models.DateTimeField()
    clock_offset = models.FloatField(default=0.0, help_text="The device's, when this arrived.")
    #: Kept only for a window that came with no time, since nothing else identifies it.
    boot = models.BigIntegerField(null=True)
    seq = models.BigIntegerField(null=True)
    data = models.BinaryField()
    #: If ``joining`` has made it of several short windows, how many. ``seq`` is then the first's.
    parts = models.SmallIntegerField(null=True)

    def __str__(self) -> str:
        return f"Window of device {self.device_id} at {self.start:%Y-%m-%d %H:%M:%S}"

    def signals(self) -> list[Signal]:
        """Its samples, in default units."""
        return packing.unpack(self.data)

    @property
    def start_by_clock(self) -> datetime:
        """The start that the device gave it, which is what the API publishes."""
        return self.start + timedelta(seconds=self.clock_offset)

    @property
    def end_by_clock(self) -> datetime:
        return self.end + timedelta(seconds=self.clock_offset)


class DeferredMessage(models.Model):
    """A message as it came, which an overloaded ingest has committed to deal with later."""

    id = models.BigAutoField(primary_key=True)
    device = models.ForeignKey(
        Device, models.CASCADE, related_name="+", db_constraint=False, db_index=False
    )
    received_at = models.DateTimeField()
    #: If it may have waited in the broker, the earliest that it can have been sent.
    earliest = models.DateTimeField(null=True, blank=True)
    backlog = models.BooleanField()
    refusal = models.TextField(blank=True)
    urgent = models.BooleanField(help_text="It and the device's earlier messages must not wait.")
    payload = models.BinaryField()

    class Meta:
        indexes = [
            models.Index(fields=["device", "id"], name="deferred_in_order"),
            models.Index(
                fields=["urgent"], condition=models.Q(urgent=True), name="deferred_urgent"
            ),
        ]

    def __str__(self) -> str:
        return f"Deferred message {self.pk}"


class PendingBatch(models.Model):
    """Live windows that were stored together, and await detection, which deletes this row.

    The four arrays have one element for each window.
    """

    #: Patients are divided among this many lanes by their ids, and workers share out the lanes.
    LANES = 16

    id = models.BigAutoField(primary_key=True)
    lane = models.SmallIntegerField()
    urgent = models.BooleanField(help_text="Its wearers may be convulsing, so it goes first.")
    received_at = models.DateTimeField()
    #: This is later than ``received_at`` if the messages were deferred.
    stored_at = models.DateTimeField(db_default=Now())
    patients = ArrayField(models.BigIntegerField())
    devices = ArrayField(models.BigIntegerField())
    starts = ArrayField(models.DateTimeField())
    kinds = ArrayField(models.IntegerField())

    class Meta:
        indexes = [models.Index(fields=["lane", "urgent", "id"], name="batches_in_order")]

    def __str__(self) -> str:
        return f"Pending batch {self.pk}"


class PendingWindow(models.Model):
    """A window that awaits detection by itself, since it is late, held back or otherwise unusual.

    Ingest writes it with the window, or detection takes it out of a batch. Detection deletes it.
    """

    id = models.BigAutoField(primary_key=True)
    patient = models.ForeignKey(
        Patient, models.CASCADE, related_name="+", db_constraint=False, db_index=False
    )
    device = models.ForeignKey(
        Device, models.CASCADE, related_name="+", db_constraint=False, db_index=False
    )
    start = models.DateTimeField()
    end = models.DateTimeField()
    kinds = models.IntegerField()
    backlog = models.BooleanField(default=False)
    future = models.BooleanField(default=False)
    received_at = models.DateTimeField()
    #: Detection is waiting until then for the same moment from another device.
    held_until = models.DateTimeField(null=True, blank=True)
    #: Ingest may yet correct its date, so it is not analysed until then.
    due_at = models.DateTimeField(null=True, blank=True)
    #: Windows that detection had read were moved with this one, so its detectors must start afresh.
    moved = models.BooleanField(default=False, db_default=False)

    class Meta:
        indexes = [models.Index(fields=["backlog", "patient", "start"], name="pending_in_order")]

    def __str__(self) -> str:
        return f"Pending window {self.pk}"


class DeviceEvent(models.Model):
    """Something that a device reported. ``at`` is its true time."""

    class Kind(models.TextChoices):
        HELP = "help", "Help button"
        CANCEL = "cancel", "The wearer is fine"
        SEIZURE = "seizure", "Seizure detected by the device"
        LEARN = "learn", "Take resting levels"
        FAULT = "fault", "Fault"

    device = models.ForeignKey(Device, models.CASCADE, related_name="events")
    kind = models.CharField(max_length=10, choices=Kind)
    reason = models.CharField(max_length=200, blank=True)
    at = models.DateTimeField()
    lasted = models.FloatField(default=0.0, help_text="Seconds that a seizure had lasted by then.")
    #: The device's clock, as its live windows have proved it, shows this to be long over.
    past = models.BooleanField(default=False, db_default=False, editable=False)
    received_at = models.DateTimeField(default=timezone.now)
    handled_at = models.DateTimeField(null=True, blank=True)
    #: How often handling it has failed, and when it may be tried again.
    failures = models.IntegerField(default=0, db_default=0, editable=False)
    retry_at = models.DateTimeField(null=True, blank=True, editable=False)
    #: What a repeat of its message would share with it, or "" if nothing identifies it.
    identity = models.CharField(max_length=80, blank=True, editable=False)

    class Meta:
        ordering = ["id"]
        constraints = [
            models.UniqueConstraint(
                fields=["device", "kind", "identity"],
                condition=~models.Q(identity=""),
                name="event_stored_once",
            )
        ]
        indexes = [
            models.Index(
                fields=["received_at"], condition=models.Q(handled_at=None), name="event_unhandled"
            )
        ]

    def __str__(self) -> str:
        return self.get_kind_display()


class Refusal(models.Model):
    """Why a device's messages were refused, how many were, and when the latest arrived."""

    device = models.ForeignKey(Device, models.CASCADE, related_name="refusals", db_index=False)
    at = models.DateTimeField(default=timezone.now)
    reason = models.CharField(max_length=300)
    count = models.BigIntegerField(default=1)

    class Meta:
        ordering = ["-at", "-id"]
        constraints = [models.UniqueConstraint(fields=["device", "reason"], name="refusal_once")]

    def __str__(self) -> str:
        return self.reason


#: An outbox that holds something to publish.
DUE = (
    models.Q(state_due=True)
    | models.Q(detectors_due=True)
    | ~models.Q(refusal="")
    | models.Q(learn_at__isnull=False)
)


class Outbox(models.Model):
    """What a device should be told. ``downlink`` writes it, and ingest publishes it."""

    class State(models.TextChoices):
        OK = "ok"
        WARNING = "warning"
        ALARM = "alarm"

    device = models.OneToOneField(Device, models.CASCADE, primary_key=True, related_name="outbox")
    state = models.CharField(max_length=10, choices=State, default=State.OK)
    reason = models.TextField(blank=True)
    state_at = models.DateTimeField(null=True, blank=True, help_text="When the state changed.")
    state_due = models.BooleanField(default=False)
    detectors = models.JSONField(null=True, blank=True)
    detectors_due = models.BooleanField(default=False)
    #: Why a later stage refused what the device asked for, until that is published.
    refusal = models.TextField(blank=True)
    #: When somebody asked for resting levels to be taken, until that is published.
    learn_at = models.DateTimeField(null=True, blank=True)

    class Meta:
        verbose_name_plural = "outboxes"
        indexes = [models.Index(fields=["device"], condition=DUE, name="outbox_due")]

    def __str__(self) -> str:
        return f"Outbox of device {self.device_id}"
