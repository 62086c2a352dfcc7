"""The short codes by which a text says which alert it answers."""

from datetime import datetime, timedelta

from alerts.models import Alert, Contact
from alerts.models.alert import LIFETIME
from core import sql

#: Digits can be typed on any keyboard. No code begins like an answer, or is an emergency number.
CODES = range(400, 900)
#: Old texts stay on a phone, and a reply that copies the code from one must not answer a new alert.
_REMEMBERED = timedelta(days=30)
_MAY_MEAN_ANOTHER = """
SELECT 1 FROM alerts_contact WHERE phone = %(phone)s AND patient_id <> %(patient)s
UNION ALL SELECT 1 FROM alerts_alert WHERE patient_id = %(patient)s AND id <> %(alert)s
    AND state IN ('escalating', 'acknowledged') AND created_at > %(since)s
LIMIT 1
"""


def free_code(patient_id: int, now: datetime) -> int:
    """A code that no phone of this patient's contacts has lately been given for another alert."""
    phones = Contact.objects.filter(patient=patient_id).exclude(phone="").values("phone")
    sharing = Contact.objects.filter(phone__in=phones).values("patient")
    recent = Alert.objects.filter(patient__in=sharing, created_at__gt=now - _REMEMBERED)
    used = list(recent.exclude(code=None).order_by("pk").values_list("code", flat=True))
    # Two patients' alerts may be raised at the same moment, so each starts looking elsewhere.
    first = (patient_id + len(used)) * 137
    in_order = (CODES[(first + step) % len(CODES)] for step in range(len(CODES)))
    # If every code has been given, the one that was given longest ago is taken.
    last_given = {code: place for place, code in enumerate(used)}
    return min(in_order, key=lambda code: last_given.get(code, -1))


def needed_by(contact: Contact | None, alert: Alert, now: datetime) -> int | None:
    """The alert's code, if a reply from this contact's phone might otherwise mean another alert."""
    if not (contact and contact.phone and alert.code):
        return None
    own = {"phone": contact.phone, "patient": alert.patient_id, "alert": alert.pk}
    return alert.code if sql.run(_MAY_MEAN_ANOTHER, own | {"since": now - LIFETIME}) else None
