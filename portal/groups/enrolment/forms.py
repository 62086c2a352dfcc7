"""The forms that enrol a group: its file, and then the rows that wait to be confirmed."""

from typing import Any

from django import forms
from django.core import signing
from django.core.files.uploadedfile import UploadedFile

from biosignals import BadInput
from patients.models import Group
from portal.groups.enrolment import phones, tables
from portal.groups.enrolment.entries import Choices

DATE_ORDERS = [("dmy", "Day first: 31/12/1950"), ("mdy", "Month first: 12/31/1950")]


def tables_in(file: UploadedFile) -> list[tables.Table]:
    try:
        tables.check_size(file.size or 0)
        return tables.read(file.read())
    except BadInput as error:
        raise forms.ValidationError(f"{file.name} cannot be read: {error}.") from None


class ChoicesForm(forms.Form):
    country = forms.ChoiceField(
        label="Country of phone numbers with no code",
        choices=lambda: [("", "None: each starts with +"), *phones.countries()],
        required=False,
    )
    date_order = forms.ChoiceField(
        label="How dates are written",
        choices=[("", "Tell me if one is unclear"), *DATE_ORDERS],
        required=False,
    )

    def choices(self) -> Choices:
        return Choices(self.cleaned_data["country"], self.cleaned_data["date_order"])


class FileForm(ChoicesForm):
    file = forms.FileField(label="Your spreadsheet")
    field_order = ["file"]

    def clean_file(self) -> list[tables.Table]:
        return tables_in(self.cleaned_data["file"])


class RowsForm(ChoicesForm):
    """It carries the file's cells, so nothing is stored before it is confirmed."""

    rows = forms.CharField(widget=forms.HiddenInput)

    def __init__(self, data: Any, group: Group) -> None:
        super().__init__(data)
        self.group = group

    @classmethod
    def after(cls, chosen: FileForm, group: Group) -> "RowsForm":
        rows = signing.dumps(chosen.cleaned_data["file"], salt=_salt(group), compress=True)
        return cls({**vars(chosen.choices()), "rows": rows}, group)

    def clean_rows(self) -> list[tables.Table]:
        # The signature shows that the cells are within the limits. They are still read again.
        try:
            carried = signing.loads(self.cleaned_data["rows"], salt=_salt(self.group))
        except signing.BadSignature:
            raise forms.ValidationError("Choose the file again.") from None
        return [tables.Table(*each) for each in carried]


def _salt(group: Group) -> str:
    return f"enrolment of group {group.pk}"
