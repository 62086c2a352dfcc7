"""The one rule for who may see whom: a patient's care team and group, and the administrators.

A carer is refused whatever does not ask for ``carers``, so a new page is closed to them at first.
"""

from typing import Any, TypeVar

from django.contrib.auth.base_user import AbstractBaseUser
from django.contrib.auth.models import AnonymousUser
from django.core.exceptions import PermissionDenied
from django.db.models import Exists, Model, OuterRef, Q, QuerySet

from patients.models import Group, GroupMember, Membership, Patient, Role

Visitor = AbstractBaseUser | AnonymousUser
M = TypeVar("M", bound=Model)

NOT_FOR_CARERS = "A carer cannot do this. Ask the family, or the group's manager."
_HIGHEST_FIRST = (Role.DOCTOR, Role.FAMILY, Role.WEARER, GroupMember.Role.MANAGER, Role.CARER)


def is_administrator(user: Visitor) -> bool:
    return user.is_active and getattr(user, "is_superuser", False)


def restrict(
    queryset: QuerySet[M], user: Visitor, path: str = "patient", *, carers: bool = False
) -> QuerySet[M]:
    """The rows that ``user`` may see. ``path`` leads from a row to its patient ("pk" on one)."""
    if is_administrator(user):
        return queryset.all()
    if not user.is_active:
        return queryset.none()
    roles = [role for role in _HIGHEST_FIRST if carers or role != Role.CARER]
    team = Membership.objects.filter(user_id=user.pk, role__in=roles)
    in_groups = Patient.objects.filter(group__members__user=user.pk, group__members__role__in=roles)
    ids = team.order_by().values("patient_id").union(in_groups.order_by().values("pk"), all=True)
    return queryset.filter(**{f"{path}__in": ids})


def visible_patients(user: Visitor, *, carers: bool = False) -> QuerySet[Patient]:
    return restrict(Patient.objects.all(), user, "pk", carers=carers)


def role_of(user: Visitor, patient: Patient | int) -> str | None:
    """The user's highest role, on the care team or in the group. An administrator may have none."""
    if not user.is_active:
        return None
    team = Membership.objects.filter(user_id=user.pk, patient=patient)
    staff = GroupMember.objects.filter(user_id=user.pk, group__patients=patient)
    roles = team.order_by().values_list("role").union(staff.order_by().values_list("role"))
    return min((role for (role,) in roles), key=_HIGHEST_FIRST.index, default=None)


def require_own_entry(user: Visitor, patient_id: int, entered_by: int | None) -> None:
    """Refuse a carer who would change or remove what someone else has entered."""
    is_own = entered_by == user.pk or is_administrator(user)
    if not is_own and role_of(user, patient_id) == Role.CARER:
        raise PermissionDenied("A carer can change only what they entered themselves.")


def visible_groups(user: Visitor, *, carers: bool = False) -> QuerySet[Group]:
    """The groups that ``user`` manages, and with ``carers`` also those in which they are one.

    A household has no managers of its own. It is managed by whoever manages all of its patients.
    """
    if is_administrator(user):
        return Group.objects.all()
    if not user.is_active:
        return Group.objects.none()
    own = GroupMember.objects.filter(user_id=user.pk)
    own = own if carers else own.filter(role=GroupMember.Role.MANAGER)
    team = Membership.objects.filter(user_id=user.pk).exclude(role=Role.CARER)
    others = Patient.objects.filter(group=OuterRef("pk")).exclude(pk__in=team.values("patient"))
    household = Q(~Exists(others), is_household=True, pk__in=team.values("patient__group"))
    return Group.objects.filter(Q(pk__in=own.values("group")) | household)


def manages(user: Visitor, group: Group) -> bool:
    return visible_groups(user).filter(pk=group.pk).exists()


def may_enrol(user: Visitor, group: Group | None = None) -> bool:
    """Whether ``user`` may add a patient to this server, in ``group`` if one is given."""
    is_trusted = is_administrator(user) or (user.is_active and getattr(user, "is_staff", False))
    if group is None:
        return is_trusted
    return manages(user, group) and (is_trusted or not group.is_household)


def name_of(user: Any) -> str:
    """A user's name as alerts give it."""
    return (user.get_full_name() or user.get_username())[:150]


def patient_id_of(row: Any, path: str) -> int | None:
    """Follow ``path`` from a row to its patient's id."""
    *steps, last = path.split("__")
    for step in steps:
        row = getattr(row, step, None)
    return getattr(row, "pk" if last == "pk" else f"{last}_id", None)


def path_to_patient(model: type[Model]) -> str | None:
    """The shortest chain of required foreign keys from ``model`` to a patient, if there is one."""
    if model is Patient:
        return "pk"
    chains: list[tuple[tuple[str, ...], Any]] = [((), model)]
    for chain, current in chains:
        for field in current._meta.concrete_fields:
            if field.related_model is Patient:
                return "__".join((*chain, field.name))
            if field.is_relation and not field.null and len(chain) < 3:
                chains.append(((*chain, field.name), field.related_model))
    return None


def restrict_choices(queryset: QuerySet[M], user: Visitor, *, carers: bool = False) -> QuerySet[M]:
    """What a form or serializer may offer for a relation: never another patient's rows."""
    if path := path_to_patient(queryset.model):
        return restrict(queryset, user, path, carers=carers)
    if issubclass(queryset.model, Group | GroupMember):
        path = "pk" if issubclass(queryset.model, Group) else "group"
        return queryset.filter(**{f"{path}__in": visible_groups(user, carers=carers)})
    return queryset
