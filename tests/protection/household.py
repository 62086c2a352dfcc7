"""A family's story with the server's periodic jobs running, and the checks' findings given."""

from datetime import timedelta

from django.utils import timezone

from patients import faults, liveness, monitoring, protection
from patients.models import Beat, Uptime, Watch
from protection import tasks
from protection.outages import Outages
from tests.alerts.support import KOFI, NIGHT

_KINDS = ["no_data", "no_detector", "refused", "behind", "low_battery"]


class Household:
    def __init__(self, story):
        self.story, self.patient, self.outages = story, story.patient, Outages()
        self.broken = set()
        story.efua.delete()
        self.patient.devices.create(name="Wrist", username="wrist", last_seen=timezone.now())
        Uptime.objects.create(starts=NIGHT, ends=NIGHT)
        self.run(60, step=30)

    def run(self, seconds, *kinds, step=10, watched=None, stopped=(), late=0):
        """Let time pass while the checks find these faults, which began ``late`` s earlier."""
        for _ in range(seconds // step):
            self.story.clock.shift(step)
            now = timezone.now()
            for name in liveness.MAX_SILENCE.keys() - set(stopped):
                liveness.beat(name)
            # The real beats come every second, so they have no break.
            Beat.objects.filter(since=now).exclude(name__in=self.broken).update(since=NIGHT)
            self.broken = set(stopped)
            self.outages.run()
            found = [self._finding(kind, now - timedelta(seconds=late)) for kind in kinds]
            faults.reconcile(_KINDS, found, now)
            if watched or (watched is None and not stopped and set(kinds) <= {"low_battery"}):
                monitoring.mark_monitored([self.patient.pk], now)
            tasks.update_notices()
            self.story.settle()

    def skip(self, seconds):
        """Let a long time pass quickly, with the server working and nothing changing."""
        later = timezone.now() + timedelta(seconds=seconds)
        Watch.objects.filter(ends__gte=timezone.now() - timedelta(seconds=30)).update(ends=later)
        Uptime.objects.update(ends=later)
        self.story.clock.shift(seconds)

    def off(self, seconds):
        """Nothing runs, and then every process starts anew."""
        self.story.clock.shift(seconds)
        self.outages, self.broken = Outages(), set(liveness.MAX_SILENCE)

    def set(self, **fields):
        vars(self.patient).update(fields)
        self.patient.save()

    def _finding(self, kind, since):
        severity = "degraded" if kind == "low_battery" else "unprotected"
        return faults.Finding(self.patient.pk, kind, f"Details of {kind}.", severity, since=since)

    @property
    def texts(self):
        return [text.partition("Ictal: ")[2] for text in self.story.texts(KOFI)]

    @property
    def state(self):
        return protection.status_of(self.patient).state
