"""The forms on the pages of groups and people."""

from datetime import UTC, datetime, timedelta
from typing import Any

from django import forms
from django.db.models import Q, QuerySet
from django.utils import timezone

from alerts import people
from alerts.models import Override, Person, RotaEntry, Staff
from alerts.models.contact import DETAILS
from patients import access, edits
from patients.models import Group, Patient
from patients.models.patient import time_zones

_CLOCK = forms.TimeInput({"type": "time"}, "%H:%M")
_MOMENT = forms.DateTimeInput({"type": "datetime-local"}, "%Y-%m-%dT%H:%M")
_ROLE_HELP = "A carer answers alerts, and notes doses and events. A manager also runs the group."


def _alerted(group: Group) -> QuerySet[Staff]:
    return Staff.objects.filter(group=group, person__isnull=False).select_related("person")


def _offer(form: forms.BaseForm, name: str, rows: QuerySet[Any]) -> Any:
    field: Any = form.fields[name]
    field.queryset = rows
    return field


class RoleForm(forms.Form):
    """Everyone in a household has one role, so there it does not ask."""

    role = forms.ChoiceField(choices=Staff.Role, initial=Staff.Role.CARER, help_text=_ROLE_HELP)

    def __init__(self, data: Any, group: Group, **options: Any) -> None:
        super().__init__(data, **options)
        if group.is_household:
            self.fields["role"].widget = forms.HiddenInput()


class GroupForm(edits.SavesEditsOfRow, forms.ModelForm):
    time_zone = forms.ChoiceField(
        choices=lambda: [(name, name) for name in time_zones()], help_text="The rota's clock."
    )

    class Meta:
        model = Group
        fields = ["name", "time_zone", "duty_hours"]


class HouseholdForm(forms.Form):
    duty_hours = forms.ChoiceField(
        label="When should someone be on duty?",
        choices=[
            (Group.DutyHours.NIGHT, "At night: we take turns. Warn us of a night with nobody."),
            (Group.DutyHours.NEVER, "Only now and then, as when a babysitter comes."),
            (Group.DutyHours.ALWAYS, "Day and night. Warn us of any gap."),
        ],
        widget=forms.RadioSelect,
    )


class PersonForm(edits.SavesEditsOfRow, forms.ModelForm):
    class Meta:
        model = Person
        fields = DETAILS
        labels = {"ntfy_topic": "ntfy topic"}
        widgets = {"phone": forms.TelInput}


class NewStaffForm(RoleForm, PersonForm):
    field_order = ["name", "role"]


class KnownStaffForm(RoleForm):
    """For someone who serves this group's patients already, or works in another group."""

    person: Any = forms.ModelChoiceField(Person.objects.none(), label="Who")
    field_order = ["person", "role"]

    def __init__(self, data: Any, group: Group, user: Any) -> None:
        super().__init__(data, group, prefix="known")
        near = Person.objects.filter(Q(contacts__patient__group=group) | Q(staff__isnull=False))
        offered = people.changeable_by(user).filter(pk__in=near).exclude(staff__group=group)
        _offer(self, "person", offered).label_from_instance = lambda each: f"{each} {each.phone}"


class ServingForm(PersonForm):
    """A person, and the patients whose contact they are apart from any group."""

    patients = forms.ModelMultipleChoiceField(
        Patient.objects.none(),
        label="Alerted for",
        required=False,
        widget=forms.CheckboxSelectMultiple,
    )

    def __init__(self, data: Any, person: Person, user: Any) -> None:
        own = person.contacts.filter(staff=None).values_list("patient", flat=True)
        super().__init__(data, instance=person, initial={"patients": list(own)})
        others = access.visible_patients(user).exclude(group__in=person.staff.values("group"))
        if not _offer(self, "patients", others).queryset.exists():
            del self.fields["patients"]


class AdmitForm(forms.Form):
    patients = forms.ModelMultipleChoiceField(
        Patient.objects.none(), label="Who", widget=forms.CheckboxSelectMultiple
    )

    def __init__(self, data: Any, group: Group, user: Any) -> None:
        super().__init__(data)
        field = _offer(self, "patients", access.visible_patients(user).exclude(group=group))
        field.queryset = field.queryset.select_related("group")
        field.label_from_instance = lambda p: f"{p}, from {p.group}" if p.group else p.name


class DutyForm(forms.Form):
    """Puts someone on duty from now. The board's buttons send only the two people."""

    staff: Any = forms.ModelChoiceField(Staff.objects.none())
    replaces: Any = forms.ModelChoiceField(Staff.objects.none(), required=False)
    until = forms.TimeField(required=False, widget=_CLOCK)

    def __init__(self, data: Any, group: Group) -> None:
        super().__init__(data)
        self.group = group
        for name in ("staff", "replaces"):
            _offer(self, name, _alerted(group))

    def clean_until(self) -> datetime | None:
        """The next time that the group's clock shows this."""
        if (clock := self.cleaned_data["until"]) is None:
            return None
        now, zone = timezone.now(), self.group.zone
        days = (now.astimezone(zone).date() + timedelta(ahead) for ahead in range(3))
        times = (datetime.combine(day, clock, zone).astimezone(UTC) for day in days)
        return next(at for at in times if at > now)


class RotaForm(forms.Form):
    staff: Any = forms.ModelChoiceField(Staff.objects.none(), label="Who")
    weekdays = forms.TypedMultipleChoiceField(
        label="Starting on",
        choices=RotaEntry._meta.get_field("weekday").choices or (),
        coerce=int,
        widget=forms.CheckboxSelectMultiple,
    )
    starts = forms.TimeField(label="From", widget=_CLOCK)
    ends = forms.TimeField(
        label="Until", widget=_CLOCK, help_text="An earlier time is on the next day."
    )

    def __init__(self, data: Any, group: Group) -> None:
        super().__init__(data)
        _offer(self, "staff", _alerted(group))

    def entries(self) -> list[RotaEntry]:
        same = dict(self.cleaned_data)
        return [RotaEntry(weekday=weekday, **same) for weekday in same.pop("weekdays")]


class OverrideForm(forms.ModelForm):
    class Meta:
        model = Override
        fields = ["staff", "replaces", "starts", "ends"]
        labels = {"staff": "On duty", "replaces": "In place of", "starts": "From", "ends": "Until"}
        help_texts = {
            "staff": "",
            "replaces": "They take only this person's hours. Leave either empty to only add "
            "someone, or to take someone off.",
        }
        widgets = {"starts": _MOMENT, "ends": _MOMENT}

    def __init__(self, data: Any, group: Group) -> None:
        super().__init__(data, instance=Override(group=group), prefix="once")
        for name in ("staff", "replaces"):
            _offer(self, name, _alerted(group))

    def clean(self) -> dict[str, Any] | None:
        for name in ("starts", "ends"):
            if (at := self.cleaned_data.get(name)) and not 2000 <= at.year < 2200:
                self.add_error(name, "Check the year.")
        return super().clean()
