"""Acting on the events that devices send: help, seizure, cancel and learn."""

import logging
from dataclasses import replace

from django.db import transaction
from django.utils import timezone

from biosignals import BadInput
from biosignals.detector import Level
from core.locks import Part, patient_lock
from core.transactions import isolated
from detection.episodes import buzzers, lifecycle
from detection.models import Cue, Episode
from detection.models.episodes import MERGE
from detection.tuning import resting
from devices import downlink
from devices.models import DeviceEvent

log = logging.getLogger(__name__)

Kind = DeviceEvent.Kind
KINDS = (Kind.HELP.value, Kind.SEIZURE.value, Kind.CANCEL.value, Kind.LEARN.value)
_AT_ONCE = 20
_OPENS_EPISODE = {
    "help": (Episode.Source.HELP, Cue.Kind.HELP, "the help button was pressed"),
    "seizure": (Episode.Source.DEVICE, Cue.Kind.DETECTED, "the device detected a seizure"),
}


def handle() -> bool:
    """Handle some waiting events, each in its own transaction, and say whether there were any."""
    waiting = DeviceEvent.objects.filter(handled_at=None, kind__in=KINDS)
    # Every patient's first event comes before anybody's second, so a stuck button delays nobody.
    firsts = waiting.order_by("device__patient_id", "at", "id").distinct("device__patient_id")
    handled = False
    for event in firsts.select_related("device")[:_AT_ONCE]:
        with patient_lock(event.device.patient_id, Part.EPISODES):
            if waiting.filter(pk=event.pk).update(handled_at=timezone.now()):
                failure = "Event %s of device %s could not be handled"
                with isolated(log, failure, event.pk, event.device_id), transaction.atomic():
                    _act_on(event)
                handled = True
    return handled


def _act_on(event: DeviceEvent) -> None:
    device = event.device
    if event.kind == Kind.CANCEL:
        lifecycle.cancel(device.patient_id, device.drill, event.at)
    elif event.kind == Kind.LEARN:
        try:
            if device.drill:
                raise BadInput("a drill never changes the real ones")
            resting.learn(device.patient_id, event.at)
        except BadInput as error:
            downlink.refuse(device, f"resting levels were not learned: {error}")
    else:
        source, kind, reason = _OPENS_EPISODE[event.kind]
        reason = f"{reason} ({event.reason})" if event.reason else reason
        pressed = lifecycle.instant(event.at, reason)
        episode = lifecycle.open_or_extend(
            device.patient_id,
            device.drill,
            replace(pressed, onset=pressed.onset - event.lasted),
            source,
            device=device,
            clock_offset=device.clock_offset,
        )
        lifecycle.cue(episode, kind, event.at, reason)
        if event.kind == Kind.SEIZURE:
            lifecycle.apply_earlier_cancels(episode)
        if timezone.now() - event.at < MERGE:
            buzzers.sound(device.patient_id, device.drill, Level.ALARM, reason, from_event=True)
