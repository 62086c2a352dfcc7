"""The link by which a member of staff gets a login, or joins with the one that they have."""

import secrets

from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction
from django.utils import timezone

from alerts.duty import shifts, staffing
from alerts.models import Staff
from patients import access, audit
from patients.tokens import digest_of
from portal.accounts.invitations import LIFETIME


def invite(user: User, staff: Staff) -> str:
    """Return the secret of a new link, which replaces any earlier one."""
    if staff.user_id:
        raise ValidationError(f"{staff} has a login already.")
    secret = secrets.token_hex(20)
    staff.invitation_digest, staff.invited_by = digest_of(secret), user
    staff.invited_until = timezone.now() + LIFETIME
    staff.save(update_fields=["invitation_digest", "invited_by", "invited_until"])
    audit.record_for_group(user, staff.group_id, f"invited {staff}")
    return secret


def find(secret: str) -> Staff | None:
    """Find and lock the invited one, while their sender is a manager. Call it in a transaction."""
    waiting = Staff.objects.filter(invitation_digest=digest_of(secret), user=None)
    staff = waiting.filter(invited_until__gt=timezone.now()).select_for_update(of=["self"]).first()
    holds = staff and staff.invited_by and access.manages(staff.invited_by, staff.group)
    return staff if holds else None


@transaction.atomic
def link(staff: Staff, user: User) -> None:
    """Make ``user`` this member of staff. A manager who was only a login stays a manager."""
    with shifts.changing(staff.group):
        if not Staff.objects.filter(pk=staff.pk, user=None).exists():
            raise ValidationError(f"{staff} has a login already.")
        if known := Staff.objects.filter(group=staff.group_id, user=user).first():
            if known.person_id:
                raise ValidationError(f"You are on this staff already, as {known}.")
            staff.role = known.role if known.role == Staff.Role.MANAGER else staff.role
            known.delete()
        staff.user, staff.invitation_digest, staff.invited_until = user, "", None
        staff.save()
        staffing.update_contacts(user, staff)
        audit.record_for_group(user, staff.group_id, f"joined as {staff}")
