"""Forms that save only what was edited, and say so when two people have changed the same field.

A form carries a digest of each value that it showed. When it comes back, a field that was left
alone takes the value that is stored by then. An edited field whose stored value has changed too is
a clash: the form is shown again with what was typed, and saving once more replaces the other value.
"""

import hashlib
import json
from functools import cached_property
from typing import TYPE_CHECKING, Any

from django import forms
from django.core.exceptions import ValidationError
from django.db.models import Model
from django.http import QueryDict
from django.utils.html import format_html
from django.utils.safestring import SafeString

from patients import audit, rows

if TYPE_CHECKING:
    _Form = forms.BaseForm
    _ModelForm = forms.BaseModelForm[Any]
    _FormSet = forms.BaseInlineFormSet[Any, Any, Any]
else:
    _Form = _ModelForm = _FormSet = object

SHOWN = "shown"


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True, default=str).encode()).hexdigest()[:12]


def clash(stored: str, what: str = "this") -> ValidationError:
    return ValidationError(
        f"Someone else changed {what} while you were editing, to: {stored or '(empty)'}. "
        "Save again to replace that with yours.",
        "clash",
    )


class SavesEdits(_Form):
    """For a form whose initial values are the stored ones. List it before the form's class.

    The template must hold ``{{ form.shown }}``. A request without that is taken to have seen what
    is stored now.
    """

    #: Once the form is validated, the names of the fields that differ from what is stored.
    edited: frozenset[str] = frozenset()

    @property
    def shown(self) -> SafeString:
        """The hidden input that says which values this page showed."""
        name, value = self.add_prefix(SHOWN), json.dumps(self.stored_digests())
        return format_html('<input type="hidden" name="{}" value="{}">', name, value)

    def stored_digests(self) -> dict[str, str]:
        return {name: digest(self._meaning(name, text)) for name, text in self._stored.items()}

    def shown_digests(self) -> dict[str, str]:
        """What ``stored_digests`` gave when the page was drawn."""
        try:
            found = json.loads(self.data.get(self.add_prefix(SHOWN), "")[:10_000])
        except (ValueError, RecursionError):
            return {}
        return found if isinstance(found, dict) else {}

    def edits(self) -> dict[str, Any]:
        """The cleaned values of the fields that were sent and edited."""
        return {
            name: self.cleaned_data[name]
            for name in self.edited
            if not self.fields[name].widget.value_omitted_from_data(
                self.data, self.files, self.add_prefix(name)
            )
        }

    def was_typed_in(self) -> bool:
        """Whether any field differs from what the page showed."""
        shown = self.shown_digests()
        return any(self._typed(name) != shown[name] for name in shown.keys() & self._stored)

    def full_clean(self) -> None:
        clashes = self._merge() if self.is_bound else []
        super().full_clean()
        for name in clashes:
            self.add_error(name, clash(self._in_words(name)))

    def _merge(self) -> list[str]:
        """Put the stored values into the fields that were left alone. Returns those that clash."""
        shown, edited, clashes = self.shown_digests(), set(), []
        for name, stored in self.stored_digests().items():
            if name not in self._stored or (typed := self._typed(name)) == stored:
                continue
            # A page that is older than a field has neither shown it nor sent it.
            if shown and typed == shown.get(name, typed):
                self._send(name, self._stored[name])
                continue
            edited.add(name)
            if shown and shown[name] != stored:
                clashes.append(name)
        self.edited = frozenset(edited)
        return clashes

    @cached_property
    def _stored(self) -> dict[str, Any]:
        """What a browser would send for each field of a form that is drawn now."""
        return {
            name: self._as_sent(name, self[name].initial)
            for name, field in self.fields.items()
            if not (field.disabled or field.widget.is_hidden or isinstance(field, forms.FileField))
        }

    def _as_sent(self, name: str, value: Any) -> Any:
        field = self.fields[name]
        if isinstance(field.widget, forms.CheckboxInput):
            return bool(value)
        text: Any = field.widget.format_value(field.prepare_value(value))
        if isinstance(text, list) and not getattr(field.widget, "allow_multiple_selected", False):
            return text[0] if text else ""
        return "" if text is None else text

    def _meaning(self, name: str, sent: Any) -> Any:
        """A value in a form that is the same however a browser spells it."""
        field = self.fields[name]
        if isinstance(sent, list):
            return sorted(sent)
        if isinstance(sent, bool):
            return sent
        text = str("" if sent is None else sent).replace("\r\n", "\n").strip()
        if not text or isinstance(field, forms.ChoiceField):
            return text
        try:
            return field.to_python(text)
        except ValidationError:
            return text

    def _typed(self, name: str) -> str:
        return digest(self._meaning(name, self[name].data))

    def _send(self, name: str, value: Any) -> None:
        data: Any = self.data.copy()  # type: ignore[attr-defined]
        if isinstance(data, QueryDict) and isinstance(value, list):
            data.setlist(self.add_prefix(name), value)
        else:
            data[self.add_prefix(name)] = "on" * value if isinstance(value, bool) else value
        self.data = data

    def _in_words(self, name: str) -> str:
        stored = self._stored[name]
        if isinstance(stored, bool):
            return "ticked" if stored else "not ticked"
        labels = {str(key): label for key, label in getattr(self.fields[name], "choices", ())}
        values = stored if isinstance(stored, list) else [stored]
        return ", ".join(f"“{labels.get(value, value)}”" for value in values if value)


class SavesEditsOfRow(SavesEdits, _ModelForm):
    """The same for a model form. It writes only changed columns, and adds no row twice."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.is_new = self.instance._state.adding
        self.before = rows.columns_of(self.instance)
        #: Once the form is saved, the values that it replaced, for the audit trail.
        self.old: dict[str, Any] = {}

    def stored_digests(self) -> dict[str, str]:
        return {} if self.is_new else super().stored_digests()

    def save(self, commit: bool = True) -> Any:
        row = super().save(commit=False)
        if commit:
            self.write()
            self.save_m2m()
        return row

    def write(self) -> None:
        """Save the instance, which the admin does apart from ``save``."""
        if self.is_new:
            rows.add_once(self.instance)
            return
        # A field may show less than is stored, such as a time without its seconds.
        for name in self._stored.keys() & self.before.keys() - self.edited:
            now = self._as_sent(name, getattr(self.instance, name))
            if self._meaning(name, now) == self._meaning(name, self._stored[name]):
                setattr(self.instance, name, self.before[name])
        rows.save_changes(self.instance, self.before)
        self.old = audit.replaced(self.instance, self.before)


class SavesEditsOfRows(_FormSet):
    """For an inline formset, some of whose rows may have been deleted since its page was drawn."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        #: Once the formset is saved, what each changed or deleted row held.
        self.old: dict[str, Any] = {}
        self._brought_back: list[int] = []
        if f"{self.add_prefix(0)}-{SHOWN}" in self.data:
            self._set_aside_deleted_rows()

    def clean(self) -> None:
        super().clean()
        for index in self._brought_back:
            message = "Someone else has deleted this row. Save again to add it back."
            self.forms[index].add_error(None, ValidationError(message, "clash"))

    def save_existing(self, form: Any, obj: Any, commit: bool = True) -> Any:
        saved = super().save_existing(form, obj, commit)
        if form.old:
            self.old[audit.name_of(obj)] = form.old
        return saved

    def delete_existing(self, obj: Model, commit: bool = True) -> None:
        # Validating the form has put what was typed into the row.
        for stored in self.model._default_manager.filter(pk=obj.pk):
            self.old[audit.name_of(obj)] = audit.values_of(stored)
        super().delete_existing(obj, commit)

    def _set_aside_deleted_rows(self) -> None:
        """Drop each such row from what was sent. One that was edited becomes a new row instead."""
        sent: Any = self.data
        stored = {str(row.pk) for row in self.get_queryset()}
        first_new, total = self.initial_form_count(), self.total_form_count()
        prefixes = [self.add_prefix(index) for index in range(total)]
        gone = [p for p in prefixes[:first_new] if sent.get(f"{p}-id") not in stored]
        if not gone:
            return
        edited = [
            prefix
            for prefix in gone
            if f"{prefix}-DELETE" not in sent and self.form(sent, prefix=prefix).was_typed_in()
        ]
        order = [prefix for prefix in prefixes if prefix not in gone] + edited
        data = QueryDict(mutable=True)
        places = {prefix: self.add_prefix(index) for index, prefix in enumerate(order)}
        for key, values in sent.lists():
            prefix, _, name = key.rpartition("-")
            if prefix in places and not (prefix in edited and name in ("id", SHOWN)):
                data.setlist(f"{places[prefix]}-{name}", values)
        data[f"{self.prefix}-TOTAL_FORMS"] = str(len(order))
        data[f"{self.prefix}-INITIAL_FORMS"] = str(first_new - len(gone))
        self.data = data
        del self.management_form
        self._brought_back = list(range(len(order) - len(edited), len(order)))
