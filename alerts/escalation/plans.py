"""Making and changing plans, and choosing the plan for an alert."""

from collections.abc import Iterable
from datetime import datetime

from django.db import transaction
from django.db.models import Q, QuerySet, prefetch_related_objects
from django.forms import model_to_dict

from alerts.escalation import schedule
from alerts.models import ChannelName, Contact, Plan, Step
from biosignals.seizure_types import CONVULSIVE, TONIC_CLONIC
from patients import places
from patients.models import Group, Patient

MOST_STEPS = 50
_DEFAULT = "Default"


@transaction.atomic
def create_default(patient: Patient) -> Plan:
    """Write to everyone at once, and call each in turn. It takes in contacts added later."""
    plan = Plan.objects.create(patient=patient, name=_DEFAULT)
    set_steps(plan, default_steps())
    return plan


def default_steps() -> list[Step]:
    """The steps of a new plan, not yet saved."""
    return schedule.usual_steps(Step.Whom.IN_TURN)


def drop_default(patient: Patient) -> None:
    """Delete a default plan that was never changed, since it would outrank the group's."""

    def content(plan: Plan, steps: Iterable[Step]) -> list[object]:
        fields = model_to_dict(plan, exclude=["id", "patient"])
        return [fields, *(model_to_dict(step, exclude=["id", "plan"]) for step in steps)]

    default = content(Plan(name=_DEFAULT), default_steps())
    for plan in patient.plans.all():
        if content(plan, plan.steps.all()) == default:
            plan.delete()


def take_turns(patient: Patient) -> None:
    """Make the steps of a patient's own plans that go to everyone go to whoever is on duty."""
    general = (Step.Whom.EVERYONE, Step.Whom.IN_TURN)
    Step.objects.filter(plan__patient=patient, whom__in=general, role="").update(
        whom=Step.Whom.ON_DUTY
    )


def stop_taking_turns(patient: Patient) -> None:
    """The steps go to everyone at once, so that nobody is rung later than before the turns."""
    Step.objects.filter(plan__patient=patient, whom=Step.Whom.ON_DUTY).update(
        whom=Step.Whom.EVERYONE
    )


@transaction.atomic
def create_for_group(group: Group) -> Plan:
    plan = Plan.objects.create(group=group, name="On duty")
    set_steps(plan, first_steps(plan))
    return plan


def first_steps(plan: Plan) -> list[Step]:
    """The steps that a new plan starts with, not yet saved."""
    if (group := plan.group) is None:
        return default_steps()
    steps = [Step(channel=name, whom=Step.Whom.ON_DUTY) for name in ChannelName.values]
    # A resident's own family gets a text, which wakes nobody.
    family = Step(channel=ChannelName.SMS, role=Contact.Role.FAMILY)
    return steps if group.is_household else [*steps, family]


def of(patient: Patient) -> QuerySet[Plan]:
    """A patient's own plans, and those of their group."""
    if patient.group_id is None:
        return patient.plans.all()
    return Plan.objects.filter(Q(patient=patient) | Q(group=patient.group_id))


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
    Of two that are equally specific, the patient's own comes before the group's.
    """
    here = places.whereabouts(patient, now)
    hour = Plan.When.NIGHT if patient.is_night(now) else Plan.When.DAY
    types = {"", seizure_type, TONIC_CLONIC if seizure_type in CONVULSIVE else ""}
    candidates = of(patient).filter(when__in=[Plan.When.ALWAYS, hour], seizure_type__in=types)
    fitting = [plan for plan in candidates.prefetch_related("steps") if _fits_place(plan, here)]
    prefetch_related_objects([patient], "contacts", "webhooks")
    fitting.sort(key=_specificity, reverse=True)
    return next((p for p in fitting if schedule.of_plan(p, patient).reaches_a_person), None)


def _fits_place(plan: Plan, here: places.Whereabouts | None) -> bool:
    if plan.where == Plan.Where.ANYWHERE:
        return True
    if here is None or here.stale:
        return False
    if here.place:
        return plan.place_id == here.place.pk
    return plan.where == (Plan.Where.TRAVELLING if here.travelling else Plan.Where.ELSEWHERE)


def _specificity(plan: Plan) -> tuple[bool, bool, bool, bool, int]:
    anywhere, always = plan.where == Plan.Where.ANYWHERE, plan.when == Plan.When.ALWAYS
    return not anywhere, bool(plan.seizure_type), not always, not plan.group_id, plan.pk
