"""The record of why messages were refused: one row for each device and reason."""

from collections import Counter
from collections.abc import Iterable
from datetime import timedelta

from django.conf import settings
from django.db.models import Count
from django.utils import timezone

from core import sql
from devices.models import Refusal

MOST_REASONS = 200

_RECORD = """
INSERT INTO devices_refusal (device_id, reason, at, count)
SELECT device, reason, to_timestamp(at), count
FROM json_to_recordset(%(rows)s::json) AS r (device bigint, reason text, at float8, count int)
ON CONFLICT (device_id, reason)
DO UPDATE SET at = excluded.at, count = devices_refusal.count + excluded.count
"""


def record(refused: Iterable[tuple[int, str]], at: float) -> None:
    """Count refusals, given as (device id, reason), at a Unix time."""
    if counts := Counter((device, reason[:300]) for device, reason in refused):
        rows = [{"device": d, "reason": r, "at": at, "count": n} for (d, r), n in counts.items()]
        sql.run(_RECORD, {"rows": sql.as_json(rows)})


def trim() -> None:
    """Keep only each device's newest reasons, and none past retention."""
    cutoff = timezone.now() - timedelta(settings.ICTAL_RETENTION_DAYS)
    Refusal.objects.filter(at__lt=cutoff).delete()
    counts = Refusal.objects.values("device").annotate(reasons=Count("id")).order_by()
    for device in counts.filter(reasons__gt=MOST_REASONS).values_list("device", flat=True):
        own = Refusal.objects.filter(device=device)
        own.exclude(pk__in=own.values("pk")[:MOST_REASONS]).delete()
