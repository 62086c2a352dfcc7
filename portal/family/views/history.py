"""A month of episodes."""

from datetime import date
from typing import Any

from dateutil.relativedelta import relativedelta
from django.core.exceptions import BadRequest
from django.core.paginator import Paginator
from django.http import HttpResponse
from django.views.decorators.http import require_safe

from patients.models import Patient
from portal import history
from portal.family.views.base import of_patient, page

_MONTH = relativedelta(months=1)
_PER_PAGE = 50


@of_patient("history")
@require_safe
def month(request: Any, patient: Patient) -> HttpResponse:
    today, earliest = history.today(patient), history.first_day(patient)
    try:
        first = date.fromisoformat(request.GET.get("month", f"{today:%Y-%m}") + "-01")
    except ValueError:
        raise BadRequest("Write the month as 2026-01.") from None
    first = min(max(first, earliest), today).replace(day=1)
    past = history.History(patient, first, min(today, first + _MONTH - history.DAY))
    return page(
        request,
        "history",
        past=past,
        blanks=range(first.weekday()),
        earlier=first - _MONTH if first > earliest else None,
        later=first + _MONTH if past.last < today else None,
        last_seizure=history.last_seizure(patient),
        episodes=Paginator(past.episodes(), _PER_PAGE).get_page(request.GET.get("page")),
    )
