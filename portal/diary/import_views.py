"""Bringing in a diary: choosing its file, previewing it, importing it, and undoing that."""

import hashlib
from typing import Any

from django.contrib import messages
from django.http import HttpResponse
from django.shortcuts import redirect

from biosignals import BadInput
from biosignals.seizure_types import SEIZURE_TYPES
from detection.diaries import planning, reading, report, sheets, storing, undoing
from detection.diaries.reading import Seizures
from patients.models import Patient
from portal.diary.import_forms import ChoicesForm, DiaryFileForm
from portal.family.views.base import of_patient, render_page
from portal.pages import posted

#: The preview lists this many rows of each sort, and this many bad ones.
_SHOWN, _BAD_SHOWN = 20, 1000


@of_patient("diary import")
def choose(request: Any, patient: Patient) -> HttpResponse:
    form = DiaryFileForm(posted(request), request.FILES or None)
    if form.is_valid():
        file = form.cleaned_data["file"]
        patient.diary_drafts.filter(user=request.user).delete()
        name = storing.file_name(file.name)
        draft = patient.diary_drafts.create(user=request.user, name=name, content=file.read())
        return redirect("family-import-preview", patient.pk, draft.pk)
    return _first_page(request, patient, form)


def _gone(request: Any, patient: Patient, message: str) -> HttpResponse:
    """Say what became of a draft or an import, which someone else or another tab has dealt with."""
    messages.info(request, message)
    response = _first_page(request, patient, DiaryFileForm())
    response.status_code = 404
    return response


def _first_page(request: Any, patient: Patient, form: DiaryFileForm) -> HttpResponse:
    imports = patient.diary_imports.defer("added").select_related("created_by")
    limits = {"most_rows": f"{sheets.MAX_ROWS:,}", "most_bytes": sheets.MAX_BYTES}
    return render_page(request, "diary/import.html", form=form, imports=imports, **limits)


@of_patient("diary import")
def preview(request: Any, patient: Patient, draft_id: int) -> HttpResponse:
    draft = patient.diary_drafts.filter(pk=draft_id).first()
    if not draft:
        return _gone(
            request, patient, "That file is no longer waiting. Any import is listed below."
        )
    form = ChoicesForm(request.POST)
    choices = form.choices()
    try:
        diary = reading.read(bytes(draft.content), patient, choices)
    except BadInput as error:
        draft.delete()
        messages.warning(request, f"{draft.name} cannot be read: {error}.")
        return redirect("family-import", patient.pk)
    # The button carries what was previewed, so a later change is shown before it is imported.
    shown = hashlib.sha256(repr(choices).encode()).hexdigest()
    if request.POST.get("import") == shown and not diary.questions and not form.errors:
        plan, record = storing.add(patient, request.user, draft.name, diary)
        draft.delete()
        messages.info(
            request, f"Added {report.in_words(plan)}." if record else "All of it is in the diary."
        )
        if plan.bad:
            lines = ", ".join(remark.where for remark in plan.bad[:10])
            more = " and more" * (len(plan.bad) > 10)
            messages.warning(
                request, f"Not added: {lines}{more}. Mend the file and bring it again."
            )
        return redirect("family-import", patient.pk)
    if "import" in request.POST:
        messages.warning(
            request, "You changed a choice, so check the preview again before importing."
        )
    plan = planning.plan(patient, diary)
    groups = {
        "New": plan.new,
        "Added to events that Ictal recorded": [row for row, _ in plan.joined],
        "Already in the diary": plan.already_there,
    }
    return render_page(
        request,
        "diary/import_preview.html",
        draft=draft,
        form=form,
        plan=plan,
        shown=shown,
        adds=report.in_words(plan),
        questions=form.questions(diary),
        columns=form.columns(diary),
        bad=plan.bad[:_BAD_SHOWN],
        groups=[
            (title, len(rows), [*map(_row, rows[:_SHOWN])])
            for title, rows in groups.items()
            if rows
        ],
    )


def _row(row: Seizures) -> dict[str, Any]:
    seconds = (row.entry.end - row.entry.onset).total_seconds()
    return {**vars(row), "kind": SEIZURE_TYPES[row.entry.type], "seconds": seconds}


@of_patient("diary import")
def undo(request: Any, patient: Patient, import_id: int) -> HttpResponse:
    record = patient.diary_imports.filter(pk=import_id).first()
    if not record:
        return _gone(request, patient, "That import is no longer in the diary.")
    if request.method == "POST":
        try:
            found = undoing.undo(record, request.user, request.POST.get("losses", ""))
        except BadInput as error:
            messages.warning(request, str(error))
            return redirect(request.path)
        messages.info(request, f"Removed {report.removed(found)}.")
        return redirect("family-import", patient.pk)
    found = undoing.contents(record)
    context = {"record": record, "found": found, "removed": report.removed(found)}
    return render_page(
        request, "diary/import_undo.html", refusal=undoing.why_not(record, request.user), **context
    )
