"""Finding the patient whom a command's argument names."""

from django.core.management.base import CommandError
from django.db.models import Q

from patients.models import Patient


def find_patient(name_or_id: str) -> Patient:
    by_id = Q(pk=name_or_id) if name_or_id.isdecimal() else Q()
    found = list(Patient.objects.filter(by_id or Q(name__iexact=name_or_id))[:2])
    if len(found) != 1:
        many = f"Several patients are called {name_or_id!r}. Give the id."
        raise CommandError(many if found else f"There is no patient {name_or_id!r}.")
    return found[0]
