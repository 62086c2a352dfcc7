"""The admin's forms that ask about someone's contacts before they are removed. See `leaving`."""

from typing import Any

from django import forms
from django.contrib import messages
from django.db.models import QuerySet
from django.utils.html import escape
from unfold import forms as unfold_forms
from unfold.widgets import UnfoldAdminSelectWidget

from alerts import people
from alerts.models import Contact
from patients.models import Membership
from portal.accounts import invitations, leaving


def apply_answer(request: Any, contacts: QuerySet[Contact], answer: str | None) -> None:
    for patient in leaving.apply_answer(request.user, contacts, answer):
        messages.warning(request, people.no_contact_left(patient))


def _question_field(label: str) -> forms.ChoiceField:
    widget = UnfoldAdminSelectWidget({"aria-label": label})
    choices = [("", "Not chosen"), *leaving.CHOICES]
    return forms.ChoiceField(label=label, choices=choices, required=False, widget=widget)


def _require_answer(form: forms.BaseForm, contacts: QuerySet[Contact], label: str) -> None:
    """Refuse a form whose question was left open. A program that never saw it is let through."""
    left_open = form.data.get(form.add_prefix(leaving.FIELD)) == ""
    if left_open and (question := leaving.question_about(contacts)):
        raise forms.ValidationError(f"{question} Choose what happens to them, under “{label}”.")


class UserForm(unfold_forms.UserChangeForm):
    contacts = _question_field("If made inactive")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        question = leaving.question_about(leaving.contacts_of_users([self.instance]))
        self.fields[leaving.FIELD].help_text = escape(question or "This user is nobody's contact.")

    def clean(self) -> dict[str, Any] | None:
        if not self.cleaned_data.get("is_active", True):
            label = self.fields[leaving.FIELD].label
            _require_answer(self, leaving.contacts_of_users([self.instance]), str(label))
        return super().clean()


class MemberForm(forms.ModelForm):
    contacts = _question_field("If removed")

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        member: Membership = self.instance
        # This is taken now, because validating the form may give the row to someone else.
        self.own_contacts = (
            leaving.contacts_of_member(member) if member.pk else Contact.objects.none()
        )
        field: Any = self.fields[leaving.FIELD]
        if question := leaving.question_about(self.own_contacts):
            field.help_text = escape(question)
        else:
            field.choices = [("", "Not a contact")]


class MemberFormSet(forms.BaseInlineFormSet):
    """A care team's rows. The answer is checked here: Django ignores a deleted row's errors."""

    request: Any

    def clean(self) -> None:
        super().clean()
        for form in self._leavers():
            _require_answer(form, form.own_contacts, form.fields[leaving.FIELD].label)

    def save(self, commit: bool = True) -> list[Any]:
        for form in self._leavers():
            apply_answer(self.request, form.own_contacts, form.cleaned_data.get(leaving.FIELD))
        members = super().save(commit)
        for member in members:
            invitations.open_desk_to(member)
        return members

    def _leavers(self) -> list[Any]:
        leaves = {"DELETE", "user", "patient"}
        return [form for form in self.initial_forms if leaves & set(form.changed_data)]


class AsksAboutContacts:
    """For an inline of care team members. List it before the inline's class."""

    form: Any = MemberForm
    formset: Any = MemberFormSet

    def get_formset(self, request: Any, obj: Any = None, **kwargs: Any) -> Any:
        formset = super().get_formset(request, obj, **kwargs)  # type: ignore[misc]
        formset.request = request
        return formset
