"""The forms on the family's pages: pausing, verdicts, contacts, places and plans."""

import re
from datetime import date
from typing import Any

from django import forms
from django.contrib.auth.models import User
from django.core.exceptions import ValidationError
from django.db import transaction

from alerts.escalation import plans, preview
from alerts.models import ChannelName, Contact, Plan, Step
from alerts.models.contact import DETAILS
from detection.episodes import reviews
from detection.models import Episode, Review
from patients import audit, away, edits, pauses
from patients.forms import PauseForm
from patients.models import Away, Patient, Pause, Place
from patients.models.patient import time_zones

_LENGTHS = [(15, "15 minutes"), (30, "30 minutes"), (60, "1 hour")]
_DEGREES = r"([-+]?[0-9]{1,3}(?:\.[0-9]+)?)"


class QuickPauseForm(PauseForm):
    """The pause form with ready-made choices, for a patient who is already known."""

    silences_alerts = forms.TypedChoiceField(
        label="What it silences",
        choices=[
            ("no", f"Device off, as for charging. {Pause(silences_alerts=False).silences}"),
            ("yes", f"Hard movement, as for sport. {Pause(silences_alerts=True).silences}"),
        ],
        coerce="yes".__eq__,
        initial="no",
        widget=forms.RadioSelect,
    )
    minutes: Any = forms.TypedChoiceField(
        label="For how long",
        choices=[*_LENGTHS, (pauses.LONGEST_MINUTES, "2 hours")],
        coerce=int,
        initial=30,
    )

    class Meta(PauseForm.Meta):
        fields = ["silences_alerts", "minutes", "reason"]
        labels = {"reason": "Why (optional)"}


class AwayForm(forms.Form):
    day = forms.DateField(
        label="Back for the night of", widget=forms.DateInput({"type": "date"}, "%Y-%m-%d")
    )

    def __init__(self, data: Any, patient: Patient) -> None:
        super().__init__(data)
        self.patient = patient

    def clean_day(self) -> date:
        away.check_end(away.bedtime_on(self.patient, self.cleaned_data["day"]))
        return self.cleaned_data["day"]

    def begin(self, user: Any) -> Away:
        until = away.bedtime_on(self.patient, self.cleaned_data["day"])
        return away.begin(self.patient, until, user)


class PositionField(forms.CharField):
    """Latitude and longitude in one box, as they are copied from a map."""

    def clean(self, value: Any) -> tuple[float, float] | None:
        if not (text := super().clean(value)):
            return None
        match = re.fullmatch(rf"{_DEGREES}(?:, *| +){_DEGREES}", text.strip("()").replace("−", "-"))
        # "52,52" is one number with a decimal comma, or else a position 100 km wide.
        if not match or "." not in text:
            raise forms.ValidationError(
                "Write the latitude and longitude with decimal points, such as 51.5073, -0.1657."
            )
        lat, lon = float(match[1]), float(match[2])
        if abs(lat) > 90 or abs(lon) > 180:
            raise forms.ValidationError("Latitude goes up to 90 and longitude up to 180.")
        return lat, lon


class PositionForm(forms.Form):
    position = PositionField(max_length=100, required=False)


class VerdictForm(forms.Form):
    verdict = forms.ChoiceField(choices=Review.Verdict)
    cause = forms.CharField(
        label="If it was not, what set it off?",
        max_length=200,
        required=False,
        widget=forms.TextInput({"list": "causes"}),
    )

    def record(self, episode: Episode, user: Any) -> Review:
        verdict = self.cleaned_data["verdict"]
        cause = self.cleaned_data["cause"] if verdict == Review.Verdict.REJECTED else ""
        return reviews.record(episode, user, verdict, cause)


_CLOCKS = ("night_starts", "night_ends", "wear_from", "wear_until")


class CareForm(edits.SavesEditsOfRow, forms.ModelForm):
    time_zone = forms.ChoiceField(choices=lambda: [(name, name) for name in time_zones()])

    class Meta:
        model = Patient
        fields = [
            *("name", "room", "time_zone", "rescue_plan", *_CLOCKS, "call_when_lost_at_night"),
            *("cluster_count", "cluster_hours"),
            *("date_of_birth", "record_number", "diagnosis", "diary_only"),
        ]
        labels = {
            "wear_from": "Worn from",
            "wear_until": "Worn until",
            "call_when_lost_at_night": "Call if watching stops at night",
        }
        help_texts = {"wear_from": "", "cluster_count": "", "call_when_lost_at_night": ""}
        widgets = {
            "rescue_plan": forms.Textarea({"rows": 5}),
            "date_of_birth": forms.DateInput({"type": "date"}, "%Y-%m-%d"),
            **{name: forms.TimeInput({"type": "time"}, "%H:%M") for name in _CLOCKS},
        }

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        if not (self.instance.group_id or self.instance.room):
            del self.fields["room"]


class NightForm(edits.SavesEditsOfRow, forms.ModelForm):
    """The question about calls at night, which starts with no answer, and the daily messages."""

    rings = forms.ChoiceField(
        label="Should losing the device at night ring a phone?",
        choices=[
            ("yes", "Yes. Wake someone if watching stops, as with a flat battery at 3 a.m."),
            ("no", "No. Send only a text, which nobody may see until the morning."),
        ],
        required=False,
        widget=forms.RadioSelect,
    )

    class Meta:
        model = Patient
        fields = ["bedtime_message", "morning_message"]

    def __init__(self, data: Any, patient: Patient) -> None:
        answer = "yes" if patient.call_when_lost_at_night else "no" * patient.night_call_chosen
        super().__init__(data, instance=patient, initial={"rings": answer})

    def save(self, commit: bool = True) -> Patient:
        if answer := self.cleaned_data["rings"]:
            self.instance.call_when_lost_at_night = answer == "yes"
            self.instance.night_call_chosen = True
        return super().save(commit)


class ContactForm(edits.SavesEditsOfRow, forms.ModelForm):
    class Meta:
        model = Contact
        fields = [
            *("name", "phone", "takes_calls", "takes_texts", "language", "role", "position"),
            *("email", "ntfy_topic", "user"),
        ]
        labels = {"position": "Order of calling", "ntfy_topic": "ntfy topic", "user": "Login"}
        widgets = {"phone": forms.TelInput}

    def __init__(self, data: Any, contact: Contact, with_details: bool = True) -> None:
        super().__init__(data, instance=contact)
        user: Any = self.fields["user"]
        user.queryset = User.objects.filter(memberships__patient=contact.patient_id)
        # The login of a member of staff is set in their group.
        for name in [*(() if with_details else DETAILS), *["user"] * bool(contact.staff_id)]:
            del self.fields[name]
        if contact.staff_id and not with_details:
            del self.fields["role"]  # It decides whether they are rung on days off.


class PlaceForm(edits.SavesEditsOfRow, forms.ModelForm):
    position = PositionField(
        max_length=100, help_text="Latitude and longitude, as copied from a map: 51.5073, -0.1657."
    )
    field_order = ["name", "position"]

    class Meta:
        model = Place
        fields = ["name", "radius"]

    def __init__(self, data: Any, place: Place) -> None:
        initial = {} if place.lat is None else {"position": f"{place.lat:.5f}, {place.lon:.5f}"}
        super().__init__(data, instance=place, initial=initial)

    def clean_position(self) -> tuple[float, float]:
        position = self.cleaned_data["position"]
        if self.is_new or "position" in self.edited:  # The box shows a rounded position.
            self.instance.lat, self.instance.lon = position
        return position


Whom = Step.Whom
_GROUPS = {"": "Everyone", "family": "Family", "doctor": "Doctors", "care_service": "Care services"}
_MANNERS = {Whom.EVERYONE: "at once", Whom.IN_TURN: "in turn"}


class StepForm(forms.Form):
    channel = forms.ChoiceField(
        label="How", choices=[("", "No step"), *ChannelName.choices], required=False
    )
    who = forms.ChoiceField(label="Whom", initial=f"{Whom.EVERYONE}:")
    after_seconds = forms.IntegerField(label="After (s)", initial=0)

    def __init__(self, *args: Any, contacts: list[Contact], has_staff: bool, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.contacts = {str(contact.pk): contact for contact in contacts}
        self.step: Step | None = None
        who: Any = self.fields["who"]
        who.choices = (
            [(f"{Whom.ON_DUTY}:", Whom.ON_DUTY.label)] * has_staff
            + [
                (f"{whom}:{role}", f"{group} {manner}")
                for role, group in _GROUPS.items()
                for whom, manner in _MANNERS.items()
            ]
            + [(f"{Whom.CONTACT}:{contact.pk}", contact.name) for contact in contacts]
        )

    @staticmethod
    def shown(step: Step) -> dict[str, Any]:
        who = f"{step.whom}:{step.contact_id or step.role}"
        return {"channel": step.channel, "who": who, "after_seconds": step.after_seconds}

    def clean(self) -> None:
        data = self.cleaned_data
        if self.errors or not data["channel"]:
            return
        whom, _, which = data["who"].partition(":")
        to = {"contact": self.contacts[which]} if whom == Whom.CONTACT else {"role": which}
        step = Step(channel=data["channel"], after_seconds=data["after_seconds"], whom=whom, **to)
        try:
            step.full_clean(exclude=["plan"])
        except ValidationError as error:
            raise ValidationError(error.messages) from None
        self.step = step


StepFormSet = forms.formset_factory(
    StepForm,
    extra=1,
    max_num=plans.MOST_STEPS,
    absolute_max=plans.MOST_STEPS + 1,
    validate_max=True,
)


def _digest(steps: list[dict[str, Any]]) -> str:
    """Tells one list of steps from another, whether they are stored or typed."""
    return edits.digest(
        [[str(each) for each in step.values()] for step in steps if step["channel"]]
    )


class PlanForm(edits.SavesEditsOfRow, forms.ModelForm):
    """A plan, with a formset ``steps``. If any step is edited, all of them are replaced."""

    whereabouts = forms.ChoiceField(label="Where")

    class Meta:
        model = Plan
        fields = [
            *("name", "when", "seizure_type"),
            *("grace_seconds", "arrive_minutes", "keep_trying_minutes"),
        ]
        labels = {
            "grace_seconds": "Seconds for the wearer to cancel",
            "arrive_minutes": "Minutes to arrive",
            "keep_trying_minutes": "Minutes to keep trying",
        }

    def __init__(self, data: Any, plan: Plan) -> None:
        super().__init__(data, instance=plan, initial={"whereabouts": plan.place_id or plan.where})
        # A group's plan has no patient, and so no places or contacts to name.
        self.places = {str(p.pk): p for p in plan.patient.places.all()} if plan.patient else {}
        whereabouts: Any = self.fields["whereabouts"]
        whereabouts.choices = [each for each in Plan.Where.choices if each[0] != Plan.Where.PLACE]
        whereabouts.choices += [(pk, f"At {place}") for pk, place in self.places.items()]
        steps = plan.steps.all() if plan.pk else plans.first_steps(plan)
        self.stored_steps = [StepForm.shown(step) for step in steps]
        self.contacts = list(plan.patient.contacts.all()) if plan.patient else []
        self.steps = self._formset(data)
        typed = [{field.name: field.data for field in form} for form in self.steps]
        stored = _digest(self.stored_steps)
        typed_digest, shown = _digest(typed), self.shown_digests().get("steps", stored)
        self.steps_edited = self.is_new or typed_digest not in (shown, stored)
        self.steps_clash = self.steps_edited and shown != stored
        if self.is_bound and not self.steps_edited and self.steps.management_form.is_valid():
            self.steps = self._formset(None)

    def _formset(self, data: Any) -> Any:
        # A bound formset with initial data would skip an added step that equals a stored one.
        initial = self.stored_steps if data is None else None
        offered = {"contacts": self.contacts, "has_staff": self.instance.has_staff}
        return StepFormSet(data, initial=initial, form_kwargs=offered)

    def stored_digests(self) -> dict[str, str]:
        steps = {} if self.is_new else {"steps": _digest(self.stored_steps)}
        return super().stored_digests() | steps

    def clean(self) -> dict[str, Any] | None:
        if self.steps_clash:
            words = preview.describe(Plan.objects.get(pk=self.instance.pk))
            self.add_error(None, edits.clash(f"“{words}”", "the steps"))
        return super().clean()

    def clean_whereabouts(self) -> str:
        chosen = self.cleaned_data["whereabouts"]
        self.instance.place = self.places.get(chosen)
        self.instance.where = Plan.Where.PLACE if self.instance.place else chosen
        return chosen

    def is_valid(self) -> bool:
        return all([super().is_valid(), not self.steps.is_bound or self.steps.is_valid()])

    @transaction.atomic
    def save(self, commit: bool = True) -> Plan:
        plan = super().save()
        if self.steps_edited:
            self.old |= {} if self.is_new else audit.parts_of(plan)
            plans.set_steps(plan, [form.step for form in self.steps if form.step])
        return plan

    @transaction.atomic
    def preview(self) -> str:
        """The plan in words, as it would be if it were saved."""
        stored_as = self.instance.pk
        words = preview.describe(self.save())
        transaction.set_rollback(True)
        self.instance.pk = stored_as
        return words
