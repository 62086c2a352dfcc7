"""`ictal importdiary PATIENT FILE`: bring a seizure diary into a patient's record."""

import json
from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from django.core.management.base import CommandError

from biosignals import BadInput
from detection.diaries import planning, reading, report, sheets, storing, undoing
from detection.diaries.choices import Choices, Question
from detection.diaries.columns import ROLES
from detection.diaries.dates import ORDERS
from detection.diaries.lengths import UNITS
from operations.management.base import IctalCommand
from operations.management.patients import find_patient
from patients.models import Patient


class Command(IctalCommand):
    help = "Import a seizure diary from CSV, Excel or Seizure Tracker's JSON. Nobody is alerted."

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add("patient", metavar="PATIENT", help="the patient's name or id")
        add("file", metavar="FILE", nargs="?", help="the diary")
        add("--json", action="store_true", help="print JSON")
        add("--dry-run", action="store_true", help="say what would be done, and change nothing")
        add("--date-order", choices=ORDERS, default="", help="how to read a date such as 01/02/24")
        add("--length-unit", choices=UNITS, default="", help="the unit of lengths that name none")
        add("--year", type=int, help="the first row's year, where dates have none")
        add(
            "--column",
            action="append",
            default=[],
            metavar="HEADER=ROLE",
            help=f"what a column holds, by its header or as 'column 3': {', '.join(ROLES)}",
        )
        add("--list", action="store_true", help="list the patient's imports")
        add("--undo", type=int, metavar="ID", help="remove what an import added")
        add("--force", action="store_true", help="undo it even if people have added to its entries")

    def handle(self, *args: Any, **options: Any) -> None:
        if [bool(options["file"]), options["list"], options["undo"] is not None].count(True) != 1:
            raise CommandError("Give one of FILE, --list and --undo.")
        patient = find_patient(options["patient"])
        if options["list"]:
            imports = list(patient.diary_imports.values("id", "name", "created_at"))
            lines = [
                f"{i['id']}  {patient.local(i['created_at']):%F %R}  {i['name']}" for i in imports
            ]
            self._print(options, imports, lines or ["No diary has been imported."])
        elif options["file"]:
            self._import(patient, Path(options["file"]), options)
        else:
            self._undo(patient, options)

    def _import(self, patient: Patient, path: Path, options: dict[str, Any]) -> None:
        pairs = [given.rpartition("=") for given in options["column"]]
        if not all(label and role for label, _, role in pairs):
            raise CommandError("Give --column as HEADER=ROLE, such as --column 'How long=length'.")
        columns = {label: role for label, _, role in pairs}
        choices = Choices(options["date_order"], options["length_unit"], options["year"], columns)
        try:
            with path.open("rb") as file:
                diary = reading.read(file.read(sheets.MAX_BYTES + 1), patient, choices)
        except BadInput as error:
            raise BadInput(f"{path}: {error}") from None
        if diary.questions:
            asked = "; ".join(map(_with_flag, diary.questions.values()))
            raise BadInput(f"{path}: {asked}. Nothing was added.")
        if options["dry_run"]:
            plan, record = planning.plan(patient, diary), None
        else:
            plan, record = storing.add(patient, None, path.name, diary)
        shown = report.outcome(plan, record)
        verb = "Would add" if options["dry_run"] else "Added"
        lines = [f"{verb} {report.in_words(plan) or 'nothing'}."]
        lines += [f"Already there: {shown['already_there']:,}. Bad rows: {len(plan.bad):,}."]
        lines += [f"bad: {remark}" for remark in plan.bad]
        lines += [f"left out: {remark}" for remark in diary.left_out] + plan.warnings
        if record:
            lines.append(f"To undo it: ictal importdiary {patient.pk} --undo {record.pk}")
        if options["dry_run"]:
            shown["entries"] = [report.entry(row) for row in plan.new]
            lines += [f"column {label!r}: {role}" for label, role in shown["columns"].items()]
        self._print(options, shown, lines)
        if reason := diary.why_empty():
            raise BadInput(f"{path}: {reason}")

    def _undo(self, patient: Patient, options: dict[str, Any]) -> None:
        record = patient.diary_imports.filter(pk=options["undo"]).first()
        if not record:
            raise CommandError(f"{patient} has no import {options['undo']}. --list shows them.")
        found = undoing.contents(record)
        if not options["dry_run"]:
            if found.losses and not options["force"]:
                raise CommandError(
                    f"People have since added {found.losses} to its entries. "
                    "Give --force to remove those too."
                )
            found = undoing.undo(record, None, found.losses)
        verb = "Would remove" if options["dry_run"] else "Removed"
        lines = [f"{verb} {report.removed(found)}."]
        self._print(
            options, vars(found), lines + [f"With them: {found.losses}."] * bool(found.losses)
        )

    def _print(self, options: dict[str, Any], shown: Any, lines: list[str]) -> None:
        self.stdout.write(json.dumps(shown, default=str) if options["json"] else "\n".join(lines))


def _with_flag(question: Question) -> str:
    flag = f"--{question.choice.replace('_', '-')}"
    return f"{question}: give {flag} {' or '.join(question.answers) or 'and the year'}"
