"""What the views of a group share: the access check, refusals and rendering."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any

from django.contrib import messages
from django.contrib.auth.decorators import login_required
from django.core.exceptions import PermissionDenied, ValidationError
from django.http import HttpResponse
from django.shortcuts import get_object_or_404
from django.utils import timezone

from patients import access
from portal.family.views.base import View, render_page


def of_group(*, carers: bool = False) -> Callable[[View], View]:
    """Decorate a view, so that it gets a group that the user manages, or is a carer in."""

    def decorate(view: View) -> View:
        @login_required
        @wraps(view)
        def guarded(request: Any, group_id: int, **ids: int) -> HttpResponse:
            own = access.visible_groups(request.user, carers=True)
            request.group = group = get_object_or_404(own, pk=group_id)
            request.is_carer = not access.manages(request.user, group)
            if request.is_carer and not carers:
                raise PermissionDenied(access.NOT_FOR_CARERS)
            timezone.activate(group.zone)
            return view(request, group, **ids)

        return guarded

    return decorate


def page(request: Any, name: str, /, **context: Any) -> HttpResponse:
    group = getattr(request, "group", None)
    return render_page(request, f"groups/{name}.html", group=group, **context)


@contextmanager
def refusals_shown(request: Any) -> Iterator[None]:
    """End the block if it raises a ``ValidationError``, and show that on the next page."""
    try:
        yield
    except ValidationError as error:
        warn(request, error.messages)


def warn(request: Any, warnings: Iterable[str]) -> None:
    for warning in warnings:
        messages.warning(request, warning)
