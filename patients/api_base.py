"""What the whole REST API shares: access by care team, the models' validation, and auditing."""

import copy
from collections.abc import Callable, Collection
from functools import partial
from typing import TYPE_CHECKING, Any

from django.db.models import QuerySet
from django.http import Http404
from django_filters import NumberFilter
from django_filters.rest_framework import FilterSet
from rest_framework import serializers
from rest_framework.exceptions import PermissionDenied
from rest_framework.generics import GenericAPIView, get_object_or_404
from rest_framework.permissions import SAFE_METHODS
from rest_framework.request import Request
from rest_framework.response import Response

from biosignals.errors import BadInput
from patients import access, audit, rows

if TYPE_CHECKING:
    _View = GenericAPIView[Any]
else:
    _View = object

#: A filter refuses a larger id, which Postgres could not compare.
LARGEST_ID = 2**62
READING = ("list", "retrieve")
WRITING = ("create", "update", "partial_update")


class BadInputMixin(_View):
    """Answers ``BadInput`` with a 400, as if a serializer had refused the input."""

    def handle_exception(self, exc: Exception) -> Response:
        if isinstance(exc, BadInput):
            exc = serializers.ValidationError({"non_field_errors": [str(exc)]})
        return super().handle_exception(exc)


class ScopedInputMixin(_View):
    """Lets a view's input refer only to the rows that the user may see."""

    #: The actions that a carer may take.
    for_carers: Collection[str] = ()

    @property
    def admits_carers(self) -> bool:
        return getattr(self, "action", None) in self.for_carers

    def get_serializer(self, *args: Any, **kwargs: Any) -> Any:
        serializer = super().get_serializer(*args, **kwargs)
        if "data" in kwargs:
            restrict_relations(serializer, self.request.user, self.admits_carers)
        return serializer

    def given(self, request: Request) -> dict[str, Any]:
        """An action's input, checked by its serializer."""
        serializer = self.get_serializer(data=request.data)
        serializer.is_valid(raise_exception=True)
        return serializer.validated_data


class PatientScopedMixin(BadInputMixin, ScopedInputMixin):
    """Limits a view's rows, and the rows that its input may refer to, to the user's patients."""

    patient_path = "patient"
    _touched: frozenset[int | None] = frozenset()
    #: Gives what this request has replaced or removed.
    old: Callable[[], dict[str, Any]] = dict

    def get_queryset(self) -> QuerySet[Any]:
        return self._visible(carers=self.admits_carers)

    def _visible(self, carers: bool) -> QuerySet[Any]:
        everything = super().get_queryset()
        return access.restrict(everything, self.request.user, self.patient_path, carers=carers)

    def get_serializer(self, *args: Any, **kwargs: Any) -> Any:
        self._serializer = super().get_serializer(*args, **kwargs)
        return self._serializer

    def get_object(self) -> Any:
        try:
            row = super().get_object()
        except Http404:
            pk = self.kwargs["pk"]
            if get_object_or_404(self._visible(carers=True), pk=pk) in self.get_queryset().filter(
                pk=pk
            ):
                raise  # Only a filter in the request has hidden it.
            raise PermissionDenied(access.NOT_FOR_CARERS) from None
        self._touch([row])
        if self.request.method == "DELETE":
            self.old = audit.values_of(row).copy
        elif self.request.method in ("PUT", "PATCH"):
            self.old = partial(_replaced, row, rows.columns_of(row), audit.parts_of(row))
        return row

    def paginate_queryset(self, queryset: Any) -> Any:
        page = super().paginate_queryset(queryset)
        self._touch(page or [])
        return page

    def finalize_response(
        self, request: Request, response: Response, *args: Any, **kwargs: Any
    ) -> Response:
        if response.status_code < 400:
            if request.method == "POST" and hasattr(self, "_serializer"):
                self._touch([self._serializer.instance])
            reading = request.method in SAFE_METHODS
            subject = request.path if reading else f"{request.method} {request.path}"
            patients = self._touched - {None}
            action = "view" if reading else "change"
            audit.record_many(request.user, patients, action, subject, self.old())
        return super().finalize_response(request, response, *args, **kwargs)

    def _touch(self, found: Any) -> None:
        self._touched |= {access.patient_id_of(row, self.patient_path) for row in found}


def _replaced(row: Any, columns: dict[str, Any], parts: dict[str, Any]) -> dict[str, Any]:
    now = audit.parts_of(row)
    return audit.replaced(row, columns) | {k: was for k, was in parts.items() if was != now[k]}


def restrict_relations(field: Any, user: access.Visitor, carers: bool) -> None:
    """Let a serializer's input refer only to the rows that ``user`` may see."""
    if isinstance(field, serializers.Serializer):
        for child in field.fields.values():
            restrict_relations(child, user, carers)
    elif inner := getattr(field, "child", None) or getattr(field, "child_relation", None):
        restrict_relations(inner, user, carers)
    elif isinstance(field, serializers.RelatedField) and field.queryset is not None:
        field.queryset = access.restrict_choices(field.queryset.all(), user, carers=carers)


class CleanedSerializer(serializers.ModelSerializer):
    """Refuses and saves as the forms do: by the model's ``clean``, and only what has changed."""

    def create(self, validated_data: dict[str, Any]) -> Any:
        model: Any = self.Meta.model
        return rows.add_once(model(**validated_data))

    def update(self, instance: Any, validated_data: dict[str, Any]) -> Any:
        before = rows.columns_of(instance)
        for name, value in validated_data.items():
            setattr(instance, name, value)
        rows.save_changes(instance, before)
        return instance

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        model: Any = self.Meta.model
        row = copy.copy(self.instance) if self.instance else model()
        if self.instance and "patient" in attrs and attrs["patient"].pk != row.patient_id:
            raise serializers.ValidationError({"patient": "This cannot move to another patient."})
        own = attrs.keys() & {field.name for field in row._meta.concrete_fields}
        for name in own:
            setattr(row, name, attrs[name])
        row.clean()
        return attrs | {name: getattr(row, name) for name in own}


class PatientFilter(FilterSet):
    """Filters by a plain number, since a choice of rows would tell outsiders which ids exist."""

    patient = NumberFilter(field_name="patient_id", max_value=LARGEST_ID)
