"""Plans and their steps, each with its preview."""

from typing import Any

from django.contrib import admin
from django.db.models import QuerySet
from django.http import HttpRequest

from alerts.escalation import preview
from alerts.models import Plan, Step
from patients.admin_base import PatientListFilter, PatientScopedAdmin, PatientScopedInline


class StepInline(PatientScopedInline):
    model = Step
    patient_path = "plan__patient"


@admin.register(Plan)
class PlanAdmin(PatientScopedAdmin):
    list_display = ["name", "patient", "where", "place", "when", "seizure_type", "in_words"]
    list_filter = [("patient", PatientListFilter)]
    list_select_related = ["patient", "place"]
    inlines = [StepInline]
    fieldsets = [
        (None, {"fields": ["patient", "name", "in_words"]}),
        ("When it is chosen", {"fields": [("where", "place"), ("when", "seizure_type")]}),
        ("Times", {"fields": [("grace_seconds", "arrive_minutes", "keep_trying_minutes")]}),
    ]

    def get_queryset(self, request: HttpRequest) -> QuerySet[Plan]:
        return super().get_queryset(request).filter(group=None).prefetch_related(*preview.RELATED)

    def get_readonly_fields(self, request: HttpRequest, obj: Any = None) -> list[str]:
        return ["patient", "in_words"] if obj else ["in_words"]

    @admin.display(description="In plain words")
    def in_words(self, plan: Plan) -> str:
        return preview.describe(plan) if plan.pk else "Save the plan to see it in words."
