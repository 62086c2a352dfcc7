"""A patient's sirens, for the pages that show them."""

from dataclasses import dataclass

from django import template
from django.utils import timezone

from alerts.models import Siren
from alerts.sirens import orders, status
from patients.models import Patient

register = template.Library()


@dataclass(frozen=True)
class ShownSiren:
    siren: Siren
    problem: str
    is_being_tested: bool
    #: What it is playing by its own account, or "" if that is not known.
    playing: str
    can_be_hushed: bool
    sounds_for_another: bool


@register.simple_tag
def sirens_of(patient: Patient) -> list[ShownSiren]:
    now, shown = timezone.now(), []
    for siren in patient.sirens.all():
        problem = status.problem_of(siren, now)
        playing = "" if problem else siren.played
        tested, hushable = orders.is_being_tested(siren, now), orders.can_be_hushed(siren, now)
        hushable = hushable and not problem
        for_another = not problem and orders.sounds_for_another(siren, now)
        shown.append(ShownSiren(siren, problem, tested, playing, hushable, for_another))
    return shown
