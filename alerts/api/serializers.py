"""The JSON shapes of this app's part of the API."""

from functools import cached_property
from typing import Any

from django.core.exceptions import ValidationError
from django.db import transaction
from rest_framework import serializers
from rest_framework.exceptions import PermissionDenied

from alerts import people
from alerts.escalation import plans, preview, responses
from alerts.models import Alert, Contact, Delivery, Obstacle, Plan, Response, Step, Webhook
from alerts.models.contact import DETAILS
from patients.api_base import CleanedSerializer
from patients.models import Patient


class ObstacleSerializer(serializers.ModelSerializer):
    class Meta:
        model = Obstacle
        fields = ["channel", "detail", "error_code", "since"]


class ContactSerializer(CleanedSerializer):
    opted_out = serializers.BooleanField(read_only=True)
    obstacles = ObstacleSerializer(source="standing_obstacles", many=True, read_only=True)

    class Meta:
        model = Contact
        fields = [
            *("id", "patient", "name", "role", "position", "phone", "takes_texts", "takes_calls"),
            *("email", "ntfy_topic", "language", "user", "confirmed_at", "opted_out", "obstacles"),
            *("person", "staff"),
        ]

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if (contact := self.instance) and contact.person_id not in self._changeable:
            shown = self.to_representation(contact)
            fixed = attrs.keys() & {*DETAILS, *["role"] * bool(contact.staff_id)}
            if any(attrs[name] != shown[name] for name in fixed):
                raise PermissionDenied(people.SHARED)
            attrs = {name: value for name, value in attrs.items() if name not in fixed}
        if contact and contact.staff_id and attrs.get("user", contact.user) != contact.user:
            raise PermissionDenied("The login of a member of staff is set in their group.")
        return super().validate(attrs)

    def to_representation(self, contact: Contact) -> dict[str, Any]:
        shown = super().to_representation(contact)
        hidden = () if contact.person_id in self._changeable else ("ntfy_topic", "email")
        return shown | dict.fromkeys(hidden, "")

    @cached_property
    def _changeable(self) -> set[int]:
        own = people.changeable_by(self.context["request"].user)
        rows: Any = self.root.instance
        ids = [each.person_id for each in (rows if isinstance(rows, list) else [rows])]
        return set(own.filter(pk__in=ids).values_list("pk", flat=True))


class WebhookSerializer(CleanedSerializer):
    class Meta:
        model = Webhook
        fields = ["id", "patient", "name", "url", "secret"]


class StepSerializer(serializers.ModelSerializer):
    class Meta:
        model = Step
        fields = ["after_seconds", "channel", "whom", "role", "contact"]


class PlanSerializer(CleanedSerializer):
    """`steps` replaces all of a plan's steps. A new plan without them gets the default ones."""

    steps: serializers.ListSerializer = serializers.ListSerializer(
        child=StepSerializer(), required=False, max_length=plans.MOST_STEPS
    )
    preview = serializers.SerializerMethodField()

    class Meta:
        model = Plan
        fields = [
            *("id", "patient", "name", "where", "place", "when", "seizure_type", "grace_seconds"),
            *("arrive_minutes", "keep_trying_minutes", "steps", "preview"),
        ]
        extra_kwargs = {"patient": {"required": True, "allow_null": False}}

    def get_preview(self, plan: Plan) -> str:
        return preview.describe(plan)

    @transaction.atomic
    def save(self, **kwargs: Any) -> Plan:
        given, is_new = self.validated_data.pop("steps", None), self.instance is None
        plan: Plan = super().save(**kwargs)
        try:
            if given is not None:
                plans.set_steps(plan, [Step(**fields) for fields in given])
            elif is_new:
                plans.set_steps(plan, plans.first_steps(plan))
        except ValidationError as error:
            raise serializers.ValidationError({"steps": error.messages}) from None
        return plan

    def validate(self, attrs: dict[str, Any]) -> dict[str, Any]:
        if attrs.get("place") and "where" not in attrs:
            attrs["where"] = Plan.Where.PLACE
        return super().validate(attrs)


class DeliverySerializer(serializers.ModelSerializer):
    class Meta:
        model = Delivery
        fields = [
            *("id", "topic", "contact", "name", "channel", "attempt", "status", "detail"),
            *("error_code", "permanent", "sid", "body", "created_at", "attempted_at", "sent_at"),
            "carrier",
        ]


class ResponseSerializer(serializers.ModelSerializer):
    class Meta:
        model = Response
        fields = ["at", "name", "contact", "answer"]


class AlertSerializer(serializers.ModelSerializer):
    responses = ResponseSerializer(many=True, read_only=True)
    deliveries = DeliverySerializer(many=True, read_only=True)

    class Meta:
        model = Alert
        fields = read_only_fields = [
            *("id", "patient", "episode", "fault", "plan", "kind", "state", "drill", "reason"),
            *("seizure_type", "sender", "happened_at", "created_at", "acknowledged_at"),
            *("closed_at", "period_starts", "period_ends", "code", "responses", "deliveries"),
        ]


class AnswerSerializer(serializers.Serializer):
    answer = serializers.ChoiceField(
        [(answer.value, answer.label) for answer in responses.ANSWERS],
        default=Response.Answer.ON_MY_WAY.value,
    )


class PatientChoiceSerializer(serializers.Serializer):
    patient = serializers.PrimaryKeyRelatedField(queryset=Patient.objects.all())
