"""Making and changing plans, and choosing the plan for an alert."""

from datetime import datetime

from django.db import transaction
from django.db.models import prefetch_related_objects

from alerts.escalation import schedule
from alerts.models import Plan, Step
from biosignals.seizure_types import CONVULSIVE, TONIC_CLONIC
from patients import places
from patients.models import Patient

MOST_STEPS = 50


@transaction.atomic
def create_default(patient: Patient) -> Plan:
    """Write to everyone at once, and call each in turn. It takes in contacts added later."""
    plan = Plan.objects.create(patient=patient, name="Default")
    set_steps(plan, default_steps())
    return plan


def default_steps() -> list[Step]:
    """The steps of a new plan, not yet saved."""
    return schedule.usual_steps(Step.Whom.IN_TURN)


@transaction.atomic
def set_steps(plan: Plan, steps: list[Step]) -> None:
    """Replace all of a plan's steps. A ValidationError says why one of them cannot be used."""
    for step in steps:
        step.plan = plan
        step.full_clean()
    plan.steps.all().delete()
    Step.objects.bulk_create(steps)


def choose(patient: Patient, seizure_type: str, now: datetime) -> Plan | None:
    """The most specific plan that fits and reaches a person.

    A plan for the place comes before one for the seizure type, and that before one for the hour.
    """
    here = places.whereabouts(patient, now)
    hour = Plan.When.NIGHT if patient.is_night(now) else Plan.When.DAY
    types = {"", seizure_type, TONIC_CLONIC if seizure_type in CONVULSIVE else ""}
    candidates = patient.plans.filter(when__in=[Plan.When.ALWAYS, hour], seizure_type__in=types)
    fitting = [plan for plan in candidates.prefetch_related("steps") if _fits_place(plan, here)]
    prefetch_related_objects([patient], "contacts", "webhooks")
    fitting.sort(key=_specificity, reverse=True)
    return next((plan for plan in fitting if schedule.of_plan(plan).reaches_a_person), None)


def _fits_place(plan: Plan, here: places.Whereabouts | None) -> bool:
    if plan.where == Plan.Where.ANYWHERE:
        return True
    if here is None or here.stale:
        return False
    if here.place:
        return plan.place_id == here.place.pk
    return plan.where == (Plan.Where.TRAVELLING if here.travelling else Plan.Where.ELSEWHERE)


def _specificity(plan: Plan) -> tuple[bool, bool, bool, int]:
    anywhere, always = plan.where == Plan.Where.ANYWHERE, plan.when == Plan.When.ALWAYS
    return not anywhere, bool(plan.seizure_type), not always, plan.pk
