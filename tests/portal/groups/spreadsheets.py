"""Spreadsheets of residents and staff, for the tests of enrolment."""

import csv
import io

from django.core.files.uploadedfile import SimpleUploadedFile

HEADER = [
    *("Role", "Name", "Room", "Date of birth", "Rescue plan", "Relative's name"),
    *("Relative's phone", "Phone", "E-mail", "Language", "Shifts"),
]
PLAN = "Time it.\nAfter 5 minutes, call 112; stay."
NIGHTS = "Mon-Fri 22:00-07:00; Sat 08:00-20:00"
SMALL = [
    HEADER,
    ["Resident", "Zoë Müller", "1", "23/04/1950", PLAN, "Jan Müller", "+1 202 555 0150"],
    ["Patient", "Kofi <b>Mensah</b>", "2", "03/04/1945"],
    ["Nurse", "Dee", *[""] * 5, "+1 202 555 0151", "dee@example.org", "Spanish", NIGHTS],
    ["Manager", "Eli", *[""] * 5, "+1 202 555 0152"],
]


def as_csv(rows, separator=",", encoding="utf-8"):
    text = io.StringIO()
    csv.writer(text, delimiter=separator).writerows(rows)
    return text.getvalue().encode(encoding)


def as_workbook(sheets):
    import openpyxl

    book, file = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(file)
    return file.getvalue()


def upload(data):
    return SimpleUploadedFile("people.csv", data if isinstance(data, bytes) else as_csv(data))
