"""What Ictal cannot do for a patient whose device detects by itself, and who sends no motion.

This is no fault, since nothing has broken. The pages say it beside the status.
"""

from datetime import datetime, timedelta

from django.conf import settings
from django.db.models import Exists, OuterRef, Q

from biosignals.detector import MOTION
from devices.models import Device

NO_MOTION = (
    "No motion arrives, so Ictal cannot see shaking or a fall, watch for stillness after a seizure,"
    " record the seizure's motion, or tell that the device has been taken off."
)


def lacks_motion(now: datetime) -> Q:
    """For a query of patients: whether one is watched in this way at ``now``."""
    since = now - timedelta(seconds=settings.ICTAL_SILENCE_SECONDS)
    own = Device.objects.filter(patient=OuterRef("pk"), drill=False, revoked_at=None)
    detecting = own.filter(detects_itself=True, last_seen__gt=since)
    moving = own.filter(signals__has_any_keys=[*MOTION, "acc_sd"], last_live__gt=since)
    return Exists(detecting) & ~Exists(moving)
