"""The step of the guide from which a browser went to another page, so that it can be led back."""

from typing import Any

_KEY = "guide"


def place(request: Any, patient_id: int) -> None:
    if request.session.get(_KEY) != (mark := [patient_id, request.path]):
        request.session[_KEY] = mark


def remove(request: Any) -> None:
    request.session.pop(_KEY, None)


def address(request: Any) -> str:
    """The step to go back to, or "". One in another patient's guide does not count."""
    patient_id, path = request.session.get(_KEY, (None, ""))
    return path if request.resolver_match.kwargs.get("patient_id", patient_id) == patient_id else ""
