"""The one rule for who may see whom: a patient's care team, and the server's administrators."""

from typing import Any, TypeVar

from django.contrib.auth.base_user import AbstractBaseUser
from django.contrib.auth.models import AnonymousUser
from django.db.models import Model, QuerySet

from patients.models import Membership, Patient

Visitor = AbstractBaseUser | AnonymousUser
M = TypeVar("M", bound=Model)


def is_administrator(user: Visitor) -> bool:
    return user.is_active and getattr(user, "is_superuser", False)


def restrict(queryset: QuerySet[M], user: Visitor, path: str = "patient") -> QuerySet[M]:
    """The rows that ``user`` may see. ``path`` leads from a row to its patient ("pk" on one)."""
    if is_administrator(user):
        return queryset.all()
    if not user.is_active:
        return queryset.none()
    team = Membership.objects.filter(user_id=user.pk).values("patient_id")
    return queryset.filter(**{f"{path}__in": team})


def visible_patients(user: Visitor) -> QuerySet[Patient]:
    return restrict(Patient.objects.all(), user, "pk")


def role_of(user: Visitor, patient: Patient | int) -> str | None:
    """The user's role on the patient's care team. An administrator may have none."""
    if not user.is_active:
        return None
    team = Membership.objects.filter(user_id=user.pk, patient=patient)
    return team.values_list("role", flat=True).first()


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


def restrict_choices(queryset: QuerySet[M], user: Visitor) -> QuerySet[M]:
    """What a form or serializer may offer for a relation: never another patient's rows."""
    path = path_to_patient(queryset.model)
    return restrict(queryset, user, path) if path else queryset
