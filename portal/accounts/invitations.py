"""Joining and leaving a care team."""

import secrets
from datetime import timedelta

from django.contrib.auth.models import User
from django.core.exceptions import PermissionDenied
from django.db import transaction
from django.db.models import QuerySet
from django.utils import timezone

from biosignals.errors import BadInput
from patients import access, audit
from patients.models import Invitation, Membership, Patient, Role
from patients.tokens import digest_of
from portal.accounts import leaving

LIFETIME = timedelta(days=7)
ONLY_BY_INVITATION = "Only an administrator can add a login directly. Send an invitation instead."


def roles_managed_by(user: access.Visitor, patient: Patient) -> list[Role]:
    """The roles that ``user`` may invite or remove.

    Family cannot add or remove a doctor, because a doctor's review overrules theirs.
    """
    role = access.role_of(user, patient)
    if role == Role.DOCTOR or access.is_administrator(user):
        return [Role.FAMILY, Role.WEARER, Role.CARER, Role.DOCTOR]
    return [Role.FAMILY, Role.WEARER, Role.CARER] if role and role != Role.CARER else []


def invite(user: User, patient: Patient, role: str, note: str = "") -> str:
    """Make an invitation, and return the secret for its link. Only a digest of that is stored."""
    _require(user, patient, role)
    secret = secrets.token_hex(20)
    invitation = patient.invitations.create(
        role=role,
        note=note,
        digest=digest_of(secret),
        invited_by=user,
        expires_at=timezone.now() + LIFETIME,
    )
    audit.record(user, patient.pk, "change", f"{invitation}: made")
    return secret


def waiting() -> QuerySet[Invitation]:
    return Invitation.objects.filter(expires_at__gt=timezone.now())


def find(secret: str) -> Invitation | None:
    """Find and lock an invitation, if it has not expired and its sender could still make it.

    Call this in a transaction.
    """
    found = waiting().select_for_update().filter(digest=digest_of(secret)).first()
    return found if found and _still_holds(found) else None


def waiting_for(patient: Patient) -> list[Invitation]:
    return working(patient.invitations.all())


def working(invitations: QuerySet[Invitation]) -> list[Invitation]:
    """Those of these invitations whose links still work."""
    sent = (invitations & waiting()).select_related("invited_by", "patient")
    return [invitation for invitation in sent if _still_holds(invitation)]


def _still_holds(invitation: Invitation) -> bool:
    return invitation.role in roles_managed_by(invitation.invited_by, invitation.patient)


@transaction.atomic
def accept(invitation: Invitation, user: User) -> Membership:
    """Put ``user`` on the team and delete the invitation. Nobody loses rights by that."""
    member, is_new = invitation.patient.team.get_or_create(user=user)
    keeps_role = not is_new and (member.role == Role.DOCTOR or invitation.role == Role.CARER)
    old = {} if is_new or keeps_role or member.role == invitation.role else {"role": member.role}
    if not keeps_role:
        member.role = invitation.role
        member.save()
    member.user = user
    open_desk_to(member)
    audit.record(user, invitation.patient_id, "change", f"{invitation}: accepted", old)
    invitation.delete()
    return member


@transaction.atomic
def add(user: User, patient: Patient, login: User, role: str) -> Membership:
    """Put a login on the team without asking its owner, which only an administrator may do."""
    if not access.is_administrator(user):
        raise PermissionDenied(ONLY_BY_INVITATION)
    member, is_new = patient.team.get_or_create(user=login, defaults={"role": role})
    if is_new:
        open_desk_to(member)
        audit.record(user, patient.pk, "change", f"care team: added {member}")
    elif member.role != role:
        raise BadInput(f"{member} is already on this care team. Change their role instead.")
    return member


@transaction.atomic
def change_role(user: User, member: Membership, role: str) -> Membership:
    """Give a member another role. ``user`` must manage both that and the one they have now."""
    # It is read again, since they may have become a doctor meanwhile.
    if not (stored := Membership.objects.select_for_update().filter(pk=member.pk).first()):
        raise BadInput("This person is no longer on the care team.")
    for each in (stored.role, role):
        _require(user, stored.patient, each)
    if role != stored.role:
        old, stored.role = {"role": stored.role}, role
        stored.save(update_fields=["role"])
        open_desk_to(stored)
        audit.record(user, stored.patient_id, "change", f"care team: changed {stored}", old)
    return stored


def open_desk_to(member: Membership) -> None:
    """Make a doctor a member of staff, since only staff can open the review desk."""
    if member.role == Role.DOCTOR:
        User.objects.filter(pk=member.user_id).update(is_staff=True)
        member.user.is_staff = True


def withdraw(user: User, invitation: Invitation) -> None:
    _require(user, invitation.patient, invitation.role)
    audit.record(
        user,
        invitation.patient_id,
        "change",
        f"{invitation}: withdrawn",
        audit.values_of(invitation),
    )
    invitation.delete()


@transaction.atomic
def remove(user: User, member: Membership, answer: str | None = None) -> list[Patient]:
    """Take a member off the team. `answer` and the result are those of `leaving.apply_answer`."""
    _require(user, member.patient, member.role)
    left_alone = leaving.apply_answer(user, leaving.contacts_of_member(member), answer)
    audit.record(
        user, member.patient_id, "change", f"care team: removed {member}", audit.values_of(member)
    )
    member.delete()
    return left_alone


def _require(user: User, patient: Patient, role: str) -> None:
    if role not in roles_managed_by(user, patient):
        raise PermissionDenied(f"Your role does not let you add, change or remove a {role}.")
