"""A plan and its steps, with one choice where the tables have several columns."""

from typing import Any

from django import forms
from django.core.exceptions import ValidationError
from django.db import transaction

from alerts.escalation import plans, preview
from alerts.models import ChannelName, Contact, Plan, Step

Whom = Step.Whom
_GROUPS = {"": "Everyone", "family": "Family", "doctor": "Doctors", "care_service": "Care services"}
_MANNERS = {Whom.EVERYONE: "at once", Whom.IN_TURN: "in turn"}


class StepForm(forms.Form):
    channel = forms.ChoiceField(
        label="How", choices=[("", "No step"), *ChannelName.choices], required=False
    )
    who = forms.ChoiceField(label="Whom", initial=f"{Whom.EVERYONE}:")
    after_seconds = forms.IntegerField(label="After (s)", initial=0)

    def __init__(self, *args: Any, contacts: list[Contact], **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.contacts = {str(contact.pk): contact for contact in contacts}
        self.step: Step | None = None
        who: Any = self.fields["who"]
        who.choices = [
            (f"{whom}:{role}", f"{group} {manner}")
            for role, group in _GROUPS.items()
            for whom, manner in _MANNERS.items()
        ] + [(f"{Whom.CONTACT}:{contact.pk}", contact.name) for contact in contacts]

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


class PlanForm(forms.ModelForm):
    """Saving it replaces the plan's steps with those of ``steps``."""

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
        self.places = {str(place.pk): place for place in plan.patient.places.all()}
        whereabouts: Any = self.fields["whereabouts"]
        whereabouts.choices = [each for each in Plan.Where.choices if each[0] != Plan.Where.PLACE]
        whereabouts.choices += [(pk, f"At {place}") for pk, place in self.places.items()]
        steps = plan.steps.all() if plan.pk else plans.default_steps()
        self.steps = StepFormSet(
            data,
            # Given both, a formset would skip an added step that equals a stored one.
            initial=None if self.is_bound else [StepForm.shown(step) for step in steps],
            form_kwargs={"contacts": list(plan.patient.contacts.all())},
        )

    def clean_whereabouts(self) -> str:
        chosen = self.cleaned_data["whereabouts"]
        self.instance.place = self.places.get(chosen)
        self.instance.where = Plan.Where.PLACE if self.instance.place else chosen
        return chosen

    def is_valid(self) -> bool:
        return all([super().is_valid(), self.steps.is_valid()])

    @transaction.atomic
    def save(self, commit: bool = True) -> Plan:
        plan = super().save()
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
