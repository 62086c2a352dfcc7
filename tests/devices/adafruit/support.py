"""A board's publications through ingest's own code, without the broker."""

from django.utils import timezone

from devices.adafruit.protocol import Topic, decode
from devices.ingest import intake
from devices.ingest.feeds import Publication, Translation
from devices.storage.partitions import Calendar


def publish(device, *pairs):
    """Publish (topic below the username, payload) pairs as one batch. Gives the refusals."""
    publications = []
    for path, payload in pairs:
        topic, payload = Topic.of(f"{device.username}/{path}"), str(payload).encode()
        now, data = timezone.now().timestamp(), decode(topic, payload)
        publications.append(Publication(device.username, payload, now, topic=topic, data=data))
    translation = Translation(publications)
    entries = intake.receive(translation.arrivals, Calendar())
    translation.save()
    return [entry.message.refusal for entry in entries if entry.message.refusal]


def readings(device):
    """Each signal's stored samples, oldest first."""
    found = {}
    for window in device.windows.order_by("start"):
        for signal in window.signals():
            found.setdefault(signal.name, []).extend(signal.values.astype(float).round(2).tolist())
    return found
