"""The forms that bring in a diary: its file, and then what is unclear about it."""

from typing import Any

from django import forms

from biosignals import BadInput
from detection.diaries import sheets
from detection.diaries.choices import FIRST_YEAR, LAST_YEAR, Choices
from detection.diaries.columns import ROLES
from detection.diaries.dates import ORDERS
from detection.diaries.lengths import UNITS
from detection.diaries.reading import Diary

_COLUMN = "column:"


class DiaryFileForm(forms.Form):
    file = forms.FileField(label="The diary's file")

    def clean_file(self) -> Any:
        file = self.cleaned_data["file"]
        try:
            sheets.check_size(file.size)
        except BadInput as error:
            raise forms.ValidationError(f"{file.name} cannot be read: {error}.") from None
        return file


class ChoicesForm(forms.Form):
    """The answers to an import's questions. A field for each column is added once it is read."""

    date_order = forms.ChoiceField(
        label="How are the dates written?",
        choices=[(order, name.capitalize()) for order, name in ORDERS.items()],
        required=False,
        widget=forms.RadioSelect,
    )
    length_unit = forms.ChoiceField(
        label="What are the lengths in?",
        choices=[(unit, name.capitalize()) for unit, name in UNITS.items()],
        required=False,
        widget=forms.RadioSelect,
    )
    year = forms.IntegerField(
        label="In which year is the first row?",
        min_value=FIRST_YEAR,
        max_value=LAST_YEAR,
        required=False,
    )

    def choices(self) -> Choices:
        """What has been chosen so far, without anything that is not valid."""
        self.is_valid()
        given = ((name, self.data[name]) for name in self.data if name.startswith(_COLUMN))
        columns = {name.removeprefix(_COLUMN): role for name, role in given if role in ROLES}
        return Choices(**self.cleaned_data, columns=columns)

    def questions(self, diary: Diary) -> list[tuple[Any, Any]]:
        """Each field that is asked or was answered, with its open question if it has one."""
        order: Any = self.fields["date_order"]
        asked = diary.questions.get("date_order")
        if "ymd" not in (*(asked.answers if asked else ()), self.data.get("date_order")):
            order.choices = order.choices[:2]
        names = [name for name in self.fields if name in diary.questions or self.data.get(name)]
        return [(self[name], diary.questions.get(name)) for name in names]

    def columns(self, diary: Diary) -> list[tuple[Any, str]]:
        """A field for each of the file's columns, with some of its cells."""
        rows: list[tuple[Any, str]] = []
        for label, column in diary.columns.items():
            name = _COLUMN + label
            # Until a person chooses, the field is empty and shows the role that was found.
            found = [] if self.data.get(name) else [("", ROLES[column.role])]
            others = [pair for pair in ROLES.items() if not found or pair[0] != column.role]
            widget = forms.Select({"id": f"column-{len(rows)}"})
            self.fields[name] = forms.ChoiceField(
                label=label, label_suffix="", choices=found + others, required=False, widget=widget
            )
            examples = [*dict.fromkeys(cell[:40] for cell in column.cells[:20])][:3]
            rows.append((self[name], " · ".join(examples)))
        return rows
