"""A month of episodes."""

from datetime import date
from typing import Any

from dateutil.relativedelta import relativedelta
from django.core.exceptions import BadRequest
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.views.decorators.http import require_safe

from patients.models import Patient
from portal.family.views.base import of_patient, page
from portal.history import DAY, History, Summary, details

_MONTH = relativedelta(months=1)
_PER_PAGE = 50


@of_patient("history", carers=True)
@require_safe
def month(request: Any, patient: Patient) -> HttpResponse:
    past = History(patient)
    try:
        first = date.fromisoformat(request.GET.get("month", f"{past.today:%Y-%m}") + "-01")
    except ValueError:
        raise BadRequest("Write the month as 2026-01.") from None
    first = min(max(first, past.first), past.today).replace(day=1)
    shown = past.between(first, min(past.today, first + _MONTH - DAY))
    episodes = details.with_details(shown.episodes())
    summary = Summary(past)
    return page(
        request,
        "history",
        month=shown,
        summary=summary,
        blanks=range(first.weekday()),
        earlier=first - _MONTH if first > past.first else None,
        later=first + _MONTH if shown.last < past.today else None,
        changes=[each for each in summary.medicine_changes if first <= each.day <= shown.last],
        notes=[(note, shown.contradicts(note)) for note in reversed(shown.notes)],
        episodes=Paginator(episodes, _PER_PAGE).get_page(request.GET.get("page")),
    )
