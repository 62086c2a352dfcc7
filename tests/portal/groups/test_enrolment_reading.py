"""Reading residents and staff from files as people and spreadsheets leave them."""

import io
from dataclasses import replace
from datetime import date

import openpyxl
import pytest
import time_machine

from biosignals import BadInput
from portal.groups.enrolment import births, example, hours, phones, reading, tables
from portal.groups.enrolment.entries import Choices
from tests.portal.groups.spreadsheets import HEADER, PLAN, SMALL, as_csv, as_workbook

PHONE = "+1 202 555 0143"


def read(data, **choices):
    data = data.encode() if isinstance(data, str) else data
    return reading.read(tables.read(data), Choices(**choices))


def people(listing):
    assert not listing.bad
    return [replace(each, sheet="", row=0) for each in (*listing.residents, *listing.staff)]


def said(remarks):
    return [f"{each.where}. {each.reason}" for each in remarks]


def test_a_clean_file():
    zoe, kofi, dee, eli = people(read(as_csv(SMALL)))
    assert (zoe.name, zoe.room, zoe.rescue_plan) == ("Zoë Müller", "1", PLAN)
    assert (zoe.relative, zoe.relative_phone) == ("Jan Müller", "+12025550150")
    assert kofi.date_of_birth == date(1945, 4, 3)
    assert (dee.role, dee.language, eli.role) == ("carer", "es", "manager")
    assert dee.shifts == "Mon, Tue, Wed, Thu, Fri 22:00-07:00; Sat 08:00-20:00"


UNTIDY = {
    "semicolons": lambda: as_csv(SMALL, ";", "cp1252"),
    "tabs": lambda: as_csv(SMALL, "\t", "utf-16"),
    "declared": lambda: b"sep=|\r\n" + as_csv(SMALL, "|"),
    "capitals": lambda: as_csv([[cell.upper() for cell in HEADER], *SMALL[1:]]),
    "titles": lambda: as_csv([["Residents"], ["Phone", PHONE], [], *SMALL], ";"),
    "gaps": lambda: as_csv([each for row in SMALL for each in (["", *row], [""] * 12, [])]),
    "header again": lambda: as_csv([*SMALL[:3], ["Staff"], HEADER, *SMALL[3:], ["Total", "4"]]),
    "workbook": lambda: as_workbook({"Sheet1": SMALL, "Notes": [["Ask Jo"]]}),
}


@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_file_reads_as_the_clean_one(kind):
    assert people(read(UNTIDY[kind]())) == people(read(as_csv(SMALL)))


def test_a_workbook_with_a_sheet_for_each():
    sheets = {
        "Residents": [
            ["First name", "Surname", "Room no.", "DOB", "Diet"],
            ["Ada", "Nan", 7, date(1940, 2, 1), "Soft"],
        ],
        "Staff": [["Our staff"], [], ["Name", "Mobile"], ["Dee", 12025550151], ["Eli", 1.2e10]],
        "Former staff": [["Name", "Phone"], ["Gone", PHONE]],
    }
    found = read(as_workbook(sheets), country="US")
    [ada], [dee], [bad] = found.residents, found.staff, said(found.bad)
    assert (ada.name, ada.room, ada.date_of_birth) == ("Ada Nan", "7", date(1940, 2, 1))
    assert dee.phone == "+12025550151"
    assert bad.startswith('Sheet Staff, row 5. Eli: Mobile "12000000000" looks rounded')
    assert [each.sheet for each in found.ignored] == ["Residents", "Former staff"]
    assert '"Diet"' in found.ignored[0].reason


def test_who_is_listed_is_taken_only_from_columns_that_make_it_plain():
    assert read("Name,Room,Type\nAda,1,Focal").residents
    assert read(f"Name,Phone\nDee,{PHONE}").staff
    assert read("Resident\nBrown, Ada").residents[0].name == "Brown, Ada"
    others = {"Residents": [["Name"], ["Ada"]], "Plumbers": [["Name", "Phone"], ["Al", PHONE]]}
    for unclear in ("Name\nAda", f"Name,Room,Phone\nAda,1,{PHONE}", as_workbook(others)):
        assert "Add a Role column" in read(unclear).bad[0].reason


def test_each_bad_row_is_named_as_the_spreadsheet_numbers_it():
    def staff(*cells):
        return ["Carer", "Al", *[""] * 5, *cells]

    causes = {
        "is not known": ["Cook", "Al"],
        "no name": ["Resident", "", "3"],
        "at most 100": ["Resident", "A" * 101],
        "at most 4000": ["Resident", "Al", "", "", "a" * 4001],
        "turned into a date": ["Resident", "Al", "02-Jan"],
        "between 1900 and today": ["Resident", "Al", "", "1 May 2150"],
        "both a name and a phone": ["Resident", "Al", "", "", "", "Jan"],
        "spreadsheet's error": ["Resident", "#REF!", "4"],
        "left over from the example": ["Resident", "Al", "", "", "EXAMPLE Copy here"],
        "cannot be alerted": staff("n/a"),
        "made-up number": staff(min(example.PHONES)),
        "valid email": staff(PHONE, "al@"),
        "not one of English": staff(PHONE, "", "Elvish"),
        "more cells": staff(PHONE, "", "", "Mon", "Tue 08:00-20:00"),
    }
    bad = read(as_csv([*SMALL, [], *causes.values()])).bad
    assert [each.row for each in bad] == list(range(7, 7 + len(causes)))
    assert [
        cause for cause, each in zip(causes, bad, strict=True) if cause not in each.reason
    ] == []


def test_names_that_look_like_something_else_stay_names():
    rows = "Role,Name,Surname,Room\nResident,Ada,Last,１\nResident,Nan,,2\nResident,Al Roy,Roy,3.0"
    found = [(each.name, each.room) for each in people(read(rows))]
    assert found == [("Ada Last", "1"), ("Nan", "2"), ("Al Roy", "3")]


def test_two_columns_with_one_meaning_are_not_chosen_between():
    assert "mean the same" in read(f"Name,Phone,Mobile\nDee,{PHONE},{PHONE}").bad[0].reason


def test_the_example_adds_nobody_but_is_right_once_it_is_made_real():
    found = read(example.as_csv())
    assert not people(found) and len(found.ignored) == 4
    real = example.as_csv().replace(b"EXAMPLE ", b"").replace(b"808", b"202")
    assert len(people(read(real.replace(b"example@", b"jo@")))) == 4


REFUSED = {
    "empty": b" \n",
    "heading Name": b"Ada,1\n",
    "limit of 100 rows": b"Name,Room\n" + b"Ada,1\n" * 101,
    "limit of 1 MB": b"a" * (2**20 + 1),
    "limit of 100 columns": b"Name" + b",a" * 100,
    "row 2 has a quotation mark": b'Name,Rescue plan\nAda,"Wait\nBo,"Call"\n',
    "damaged": b"PK\x03\x04...",
    "save it as": b"\xd0\xcf\x11\xe0",
    "not a spreadsheet": b"%PDF-1.7",
}


@pytest.mark.parametrize("cause", REFUSED)
def test_a_file_that_cannot_be_read(cause):
    with pytest.raises(BadInput, match=cause):
        tables.read(REFUSED[cause])


@pytest.mark.parametrize(
    ("cell", "country", "phone"),
    [
        ("'+1 (202) 555-0143", "", "+12025550143"),
        ('="+12025550143"', "GB", "+12025550143"),
        ("001 202 555 0143", "", "+12025550143"),
        ("0044 20 7946 0123", "US", "+442079460123"),
        ("+44 (0)20 7946 0123", "", "+442079460123"),
        ("07700 900123", "GB", "+447700900123"),
        ("2079460123", "GB", "+442079460123"),
        ("442079460123", "GB", "+442079460123"),
        ("202.555.0143", "US", "+12025550143"),
        ("12025550143.0", "US", "+12025550143"),
        ("12,025,550,143", "US", "+12025550143"),
        ("1.2025550143E+10", "US", "+12025550143"),
    ],
)
def test_a_phone_that_can_be_read(cell, country, phone):
    assert phones.read(cell, country) == phone


@pytest.mark.parametrize(
    ("cell", "country", "cause"),
    [
        ("12025550143", "", "no country code"),
        ("1.2E+10", "US", "shortened"),
        ("1,20256E+10", "US", "shortened"),
        ("12025600000", "US", "rounded"),
        ("-899", "US", "as a sum"),
        ("555 0143", "US", "not a number in United States"),
        ("+1 555 0143", "", "too few digits"),
        ("442079460123", "US", r"If it is \+44 20 7946 0123"),
        ("61255501234", "DE", r"could be \+49 .* or \+61"),
        ("+1 202 555 0143 ext 2", "", "not one phone number"),
        ("+44 999", "", "emergency"),
    ],
)
def test_a_phone_is_never_guessed(cell, country, cause):
    with pytest.raises(BadInput, match=cause):
        phones.read(cell, country)


@pytest.mark.parametrize(
    ("cell", "meaning"),
    [
        ("Sat–Mon 10pm to 7.30am", "Mon, Sat, Sun 22:00-07:30"),
        ("Mondays & Weds: 0800-1200, 14-24", "Mon, Wed 08:00-12:00; Mon, Wed 14:00-00:00"),
        ("weekends 8am-noon\nTues 22:00 - 7:00", "Tue 22:00-07:00; Sat, Sun 08:00-12:00"),
        ("Sun 08:00-08:00", "Sun 08:00-08:00"),
    ],
)
def test_shifts(cell, meaning):
    assert hours.in_words(hours.read(cell)) == meaning
    assert hours.read(meaning) == hours.read(cell)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("Mon 9-5", "morning or evening"),
        ("Mon 2-10pm", "morning or evening"),
        ("Mon 2-10", "morning or evening"),
        ("Nights", "does not end with hours"),
        ("Mon 08:00-20:00; Tue", "does not end with hours"),
        ("22:00-07:00", "no days"),
        ("alternate Mon 08:00-20:00", '"alternate" where a day'),
        ("Mo-Do 08:00-20:00", '"do" where a day'),
        ("Mon-Wed-Fri 08:00-20:00", "a list or a range"),
        ("Mon 08:00-25:00", "not a time"),
    ],
)
def test_shifts_that_are_unclear(cell, cause):
    with pytest.raises(BadInput, match=cause):
        hours.read(cell)


@time_machine.travel("2027-01-01")
def test_dates_of_birth():
    def born(cell, *others, order=""):
        return births.Column([cell, *others], order).read(cell)

    assert born("03/04/1950", order="mdy") == born("03/04/1950", "04/23/1950") == date(1950, 3, 4)
    assert born("12-Mar-45") == born("19450312") == date(1945, 3, 12)
    for cause, cells in {
        "could be 3 April 1950 or 4 March 1950": ["03/04/1950"],
        "could be 3 April": ["03/04/1950", "23/04/1950", "04/23/1950"],
        "could be in 1925 or 2025": ["23/04/25"],
        "swapped": ["1950-03-04", "1951-05-06", "23/04/1950", "24/04/1950"],
        "Format the column": ["31245"],
        "and a year": ["12 March"],
    }.items():
        with pytest.raises(BadInput, match=cause):
            born(*cells)


STAFF_HEADER, DEE = ["Name", "Phone", "Shifts"], ["Dee", "+1 202 555 0151", "Mon 22:00-07:00"]
ROOMS, OTHER = [["Name", "Room"], ["Zoe", "1"]], ["Sam", "+1 202 555 0152"]


@pytest.mark.parametrize(
    ("rows", "residents", "staff", "said"),
    [
        (
            [STAFF_HEADER, DEE, ["Former staff"], STAFF_HEADER, OTHER],
            [],
            ["Dee"],
            "not the present",
        ),
        (
            [*ROOMS, ["Residents' families"], ["Name", "Phone"], OTHER],
            ["Zoe"],
            [],
            "not the present",
        ),
        ([*ROOMS, ["Staff"], ["Name", "Phone"], OTHER], ["Zoe"], ["Sam"], ""),
        ([["Resident", "Bed"], ["Zoe", "1"], STAFF_HEADER, DEE], ["Zoe"], ["Dee"], ""),
        ([["Old Rectory residents"], *ROOMS, STAFF_HEADER, DEE], ["Zoe"], ["Dee"], ""),
        ([["Former staff"], STAFF_HEADER, DEE], [], [], "not the present"),
        ([["Name", "Room", "Bed"], ["Zoe", "1", "B"]], ["Zoe"], [], "not used"),
        ([["Residents", "May 2026"], ["Updated by", "Mo"], *ROOMS], ["Zoe"], [], ""),
        ([STAFF_HEADER, [*OTHER, "- Mon 22:00-07:00\n- Tue 22:00-07:00"]], [], ["Sam"], ""),
        ([*ROOMS, ["Discharged"], ["Tom", "2"]], ["Zoe", "Tom"], [], "only a name"),
    ],
)
def test_titles_and_sections_never_enrol_the_wrong_people_unsaid(rows, residents, staff, said):
    found = reading.read(tables.read(as_workbook({"Residents": rows})), Choices())
    assert [[each.name for each in part] for part in (found.residents, found.staff)] == [
        residents,
        staff,
    ]
    assert [said in each.reason for each in found.bad + found.ignored] == [True] * bool(said)


def test_a_list_with_unknown_headings_is_not_passed_over():
    with pytest.raises(BadInput, match="row 1 seems to head a list"):
        tables.read(as_csv([["Resident", "Corridor"], ["Zoe", "East"], STAFF_HEADER, DEE]))


@pytest.mark.parametrize("how", ["hidden", "struck"])
def test_a_row_that_is_hidden_or_struck_through_is_named(how):
    book = openpyxl.load_workbook(io.BytesIO(as_workbook({"Staff": [STAFF_HEADER, DEE, OTHER]})))
    book["Staff"].row_dimensions[3].hidden = how == "hidden"
    book["Staff"]["A3"].font = openpyxl.styles.Font(strike=how == "struck")
    book.save(file := io.BytesIO())
    with pytest.raises(BadInput, match="row 3 of the sheet Staff is hidden or struck"):
        tables.read(file.getvalue())
    book["Staff"].title = "Former staff"
    book.create_sheet("Residents").append(ROOMS[0])
    book.save(file := io.BytesIO())
    assert not reading.read(tables.read(file.getvalue()), Choices()).staff


@pytest.mark.parametrize(
    "cell",
    ["Mon 22:00-07:00; Tue -; Fri 22:00-07:00", "Mon -\nTue 22:00-07:00", "Mon:\nTue: 22:00-07:00"],
)
def test_a_dash_for_a_day_off_is_no_range_of_days(cell):
    (bad,) = reading.read(tables.read(as_csv([STAFF_HEADER, [*OTHER, cell]])), Choices()).bad
    assert "a day with no hours" in bad.reason
