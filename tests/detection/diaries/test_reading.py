"""Diaries as people keep them. Each is read without a database."""

import json
import random
from contextlib import suppress
from datetime import date, datetime, time, timedelta

import pytest

from biosignals import BadInput
from detection.diaries import sheets, words
from detection.diaries.choices import Choices
from detection.diaries.reading import read
from patients.models import Patient
from portal.diary.forms import USUAL_TRIGGERS
from tests.biosignals.files.support import workbook, zipped
from tests.shared_data import real

AMA = Patient(name="Ama", time_zone="Europe/Berlin")
ROUNDS = 400


def diary(content, **choices):
    return read(content.encode() if isinstance(content, str) else content, AMA, Choices(**choices))


def told(content, **choices):
    """Each entry as "2024-03-14 15:30 90s 1 absence", from a diary that has nothing wrong."""
    found = diary(content, **choices)
    assert (found.bad, found.questions) == ([], {})
    return [
        f"{AMA.local(e.onset):{'%F %R' if e.timing == 'time' else '%F'}} "
        f"{(e.end - e.onset).total_seconds():g}s {e.count} {e.type}"
        for e in (row.entry for row in found.seizures)
    ]


def only(content, **choices):
    [row] = diary(content, **choices).seizures
    return row.entry


CLEAN = (
    "Date,Time,Duration,Type,Notes\n"
    "2024-03-14,15:30,90 s,absence,café; then home\n2024-03-15,07:05,2 min,tonic-clonic,\n"
)
TWO = ["2024-03-14 15:30 90s 1 absence", "2024-03-15 07:05 120s 1 tonic-clonic"]
CELLS = [
    ["Date", "Time", "Duration", "Type"],
    [date(2024, 3, 14), time(15, 30), timedelta(seconds=90), "absence"],
    [date(2024, 3, 15), time(7, 5), timedelta(minutes=2), "tonic-clonic"],
]
LAYOUTS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "windows": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "titles and totals": "Ama's diary, 2024\nDate of birth,04/05/2010\n\n"
    + CLEAN.replace("\n2024-03-15", "\n,,,\nMarch 2024\n2024-03-15")
    + "\nTotal,,210 s\nPrinted on 20 March 2024\n",
    "no header": CLEAN.partition("\n")[2],
    "unknown header": CLEAN.replace("Date,Time,Duration,Type", "Pvm,Klo,Kesto,Laji"),
    "row of units": "Day,Start,Length,Kind\n,,seconds,\n"
    "14/3/24,3.30pm,90,Absence\n15/3/24,705,120,TC",
    "spanish": "Fecha;Hora;Duración (min);Tipo de crisis\n14 de marzo de 2024;15:30;1,5;ausencia\n"
    "viernes, 15 mar 2024;7:05 a. m.;2;tónico-clónica",
    "french": "Date;Heure de début;Durée;Type de crise\n14 mars 2024;15h30;1'30;absence\n"
    "15/03/2024;7h05;2 mn;tonico-clonique",
    "german": "Datum;Uhrzeit;Anfallsdauer;Anfallsart\n14.03.2024;15.30 Uhr;90 Sek.;Absence\n"
    "Fr, 15. März 2024;07:05;2 Minuten;Grand mal",
    "an end": "#,start_time,end_time,seizureType\n"
    "1,2024-03-14T14:30Z,2024-03-14T14:31:30Z,absence\n"
    "2,2024-03-15 07:05,07:07,convulsion",
    "parts": "Year,Month,Day,Hour,Minute,Minutes,Seconds,Seizure\n2024,3,14,15,30,1,30,absence\n"
    "2024,March,15,7,5,2,0,tonic clonic",
    "numbered, with units apart": "Seizure #,Date,Time,Length,Unit,Type\n"
    "1,45365,0.645833,9.0E+01,sec,absence\n2,45366,0.295139,2,min,tcs\n3,45366,0.5,,,Medication",
    "a form's answers": "Timestamp,Date,Wake time,Seizure time,Duration,Type,Severity (1-5)\n"
    "3/20/2024 9:01,3/14/2024,06:00,15:30,90 s,absence,1\n"
    "3/20/2024 9:02,3/15/2024,06:00,07:05,2 min,tonic-clonic,4",
    "dutch": "Datum;Tijd;Duur (sec);Soort\n14-3-2024;15:30;90;absence\n15-3-2024;7:05;120;TC",
    "days under a month": "March 2024\nDay,Time,Duration,Type,Convulsion?,is_deleted\n"
    "14,15:30,90 s,absence (no convulsion),no,\n15,07:05,2 min,,yes,\n16,07:05,2 min,,yes,true",
    "beside other sheets": workbook(
        {
            "Diary": CELLS,
            "Meds": [["Drug", "Start date", "End date"], ["Keppra", CELLS[1][0], CELLS[2][0]]],
            "Clinic": [["Date", "Time", "Doctor"], [*CELLS[1][:2], "Dr Osei"]],
        }
    ),
    "15.30 in a workbook": workbook(
        {
            "A": [
                CELLS[0],
                *([r[0], t, *r[2:]] for r, t in zip(CELLS[1:], (15.3, 7.05), strict=True)),
            ]
        },
        {"B": "0.00"},
    ),
    "lined up": CLEAN.replace(";", "").replace(",", "   "),
    "workbook": workbook({"Diary": [["Ama"], [], *CELLS]}),
    "a sheet a day": workbook({"A": CELLS[:2], "Read me": [["Hello"]], "B": CELLS[::2]}),
    "1:30 typed into a workbook": workbook(
        {
            "A": [
                CELLS[0],
                *(
                    [*r[:2], t, r[3]]
                    for r, t in zip(CELLS[1:], (time(1, 30), time(2)), strict=True)
                ),
            ]
        },
        {"C": "h:mm"},
    ),
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_one_diary_kept_in_many_ways(name):
    assert told(LAYOUTS[name]) == TWO


@pytest.mark.parametrize(
    "cell",
    [
        *("2024-03-14T14:30:00Z", "2024-03-14T09:30:00.000-05:00", "2024-03-14 20:00+0530"),
        *("Thursday, March 14th, 2024 at 3:30 PM", "14-Mar-24 15:30", "3/14/24 3:30pm"),
        *("Thu Mar 14 15:30:00 CET 2024", "14 Mar 2024 14:30 UTC", "15:30 14.03.2024"),
        *(
            "45365.6458333",
            "1710426600",
            "20240314T153000",
            "2024/3/14 15:30",
            "2024年3月14日 15:30",
        ),
    ],
)
def test_a_moment_in_any_spelling(cell):
    assert told(f'when\n"{cell}"') == ["2024-03-14 15:30 0s 1 unclassified"]


@pytest.mark.parametrize(
    ("cell", "clock"),
    [
        *(("3pm", "15:00"), ("12:10 am", "00:10"), ("noon", "12:00"), ("0.625", "15:00")),
        *(("0.30", "00:30"), ("about 9 in the evening", ""), ("9:15 in the evening", "21:15")),
    ],
)
def test_a_time_of_day(cell, clock):
    found = diary(f"date,time\n2024-03-14,{cell}")
    assert [f"{AMA.local(row.entry.onset):%R}" for row in found.seizures] == [clock] * bool(clock)
    assert len(found.bad) == (not clock)


def test_a_vague_time_is_a_day_and_a_blank_date_is_the_day_above():
    text = "date,time,type\n2024-03-14,morning,absence\n,22:00-22:03,\n,,drop attack"
    assert told(text) == [
        "2024-03-14 0s 1 absence",
        "2024-03-14 22:00 180s 1 unclassified",
        "2024-03-14 0s 1 atonic",
    ]
    first = diary(text).seizures[0].entry
    assert (first.notes, AMA.local(first.onset).hour) == ("Time: morning", 12)


def test_dates_that_all_have_midnight_are_days():
    assert (
        told("date\n2024-03-14 00:00:00\n2024-03-15 00:00:00")[0] == "2024-03-14 0s 1 unclassified"
    )


@pytest.mark.parametrize(
    ("header", "cell", "seconds"),
    [
        *(("length", "1:30", 90), ("length", "2 min 5 s", 125), ("length", "1,5 min", 90)),
        *(("length", "<1 min", 59), ("length", "1-2 minutes", 90), ("length", "1m30", 90)),
        *(("length", "0:01:30", 90), ("length", "half a minute", 30), ("length", "brief", 0)),
        *(("length", "PT1M5S", 65), ("Length (h:mm)", "1:30", 5400), ("duration_sec", "45", 45)),
        *(("Minutes", "0.5", 30), ("Duration (min)", "20 s", 20), ("durationMs", "1,500", 2)),
    ],
)
def test_a_length_in_any_unit(header, cell, seconds):
    entry = only(f"date;{header}\n2024-03-14;{cell}")
    assert (entry.end - entry.onset).total_seconds() == seconds
    assert (cell in entry.notes) == (cell in ("<1 min", "1-2 minutes", "brief"))


@pytest.mark.parametrize(
    ("text", "choice", "answer", "first"),
    [
        ("date\n2024-01-09\n01/02/2024", "date_order", "mdy", "2024-01-02 0s"),
        ("date\n2024-01-09\n01.02.2024", "date_order", "mdy", "2024-01-02 0s"),
        ("date\n13/01/2024\n01/02/2024\n01/14/2024", "date_order", "dmy", "2024-02-01 0s"),
        ("date\n2024-01-09\n24-03-14\n24-03-20", "date_order", "ymd", "2024-03-14 0s"),
        ("date,length\n2024-01-09,\n2024-01-10,2", "length_unit", "min", "2024-01-10 120s"),
        ("date,length\n2024-01-09,\n2024-01-10,01:30:00", "length_unit", "min", "2024-01-10 90s"),
        ("date\n\n30 Dec\n2 Jan", "year", 2023, "2024-01-02 0s"),
    ],
)
def test_what_is_unclear_is_asked(text, choice, answer, first):
    [question] = diary(text).questions.values()
    assert (question.choice, question.line) == (choice, 3)
    entry = diary(text, **{choice: answer}).seizures[1].entry
    assert f"{entry.onset:%F} {(entry.end - entry.onset).seconds}s" == first


@pytest.mark.parametrize(
    "text",
    [
        "date\n01/02/2024\n13/02/2024",
        "date\n02/01/2024\n02/13/2024",
        "date\nThu 01/02/2024",
        "Datum\n01.02.2024",
        "Date (mm/dd/yyyy)\n02/01/2024",
        "Seizures in 2024\ndate\n1 Feb",
    ],
)
def test_the_rest_of_the_file_may_settle_a_date(text):
    assert told(text)[0].startswith("2024-02-01")


def test_every_question_is_asked_at_once():
    assert [*diary("date,length\n01/02/2024,2").questions] == ["date_order", "length_unit"]


def test_a_bad_row_is_named_and_stops_no_other():
    rows = [
        '2024-03-01,10:00,1,30 s,"two\nlines"',
        "2024-02-31,10:00,1,30 s,",
        ",11:00,1,30 s,",
        "2024-03-02,25:00,1,30 s,",
        "2024-03-03,10:00,many,30 s,",
        "2024-03-04,10:00,1,-5 s,",
        "2024-03-05,10:00,1,30 h,",
        "2124-03-06,10:00,1,30 s,",
        "2024-03-07,10:00,1,1,5 min,x",
        "nonsense",
        '2024-03-08,10:00,1,30 s,"never closed',
        "2024-03-09,10:00,1,30 s,fell, then slept",
    ]
    found = diary("\n".join(["date,time,count,length,notes", *rows]))
    assert [remark.line for remark in found.bad] == [*range(4, 13)]
    assert [row.line for row in found.seizures] == [2, 13, 14]
    assert "'2024-02-31' is not a date" in str(found.bad[0])
    assert found.seizures[-1].entry.notes == "fell\nthen slept"


def test_words_are_no_seizure_on_the_day_above():
    found = diary(
        "time,type,status\n2024-03-14T10:00Z,,\nsometime,absence,\n2024-03-15T10:00Z,,rejected\n"
        ",Kept by her mother"
    )
    lines = [[each.line for each in rows] for rows in (found.seizures, found.bad, found.left_out)]
    assert lines == [[2], [3], [4, 5]]


def test_the_real_diaries_are_read_whole():
    for path in real("diaries").glob("*.csv"):
        assert len(told(path.read_bytes())) == len(path.read_text().split()) - 1


def test_counts_free_days_and_missed_doses():
    found = diary(
        "Date,Absences,Tonic-clonic,Missed dose?\n2024-03-01,12,1,no\n2024-03-02,0,0,evening\n"
        "2024-03-03,,,\n2024-03-04,,,yes\n,12,1,"
    )
    assert [(row.entry.count, row.entry.type) for row in found.seizures] == [
        (12, "absence"),
        (1, "tonic-clonic"),
    ]
    assert [(note.day.day, note.kind, note.text) for note in found.days] == [
        (2, "missed_dose", "evening"),
        (2, "seizure_free", ""),
        (4, "missed_dose", ""),
    ]
    assert [remark.line for remark in found.left_out] == [4, 6]
    assert told("date,type\n2024-03-01,3 absences\n2024-03-02,seizure free") == [
        "2024-03-01 0s 3 absence"
    ]


DAYS = [str(day) for day in range(1, 32)]


@pytest.mark.parametrize(
    "text",
    [
        f"2024,{','.join(DAYS)},Total\nMarch,,2{',' * 30}2\nApril,1",
        "Seizures 2024\nDay;Mar;Apr\n1;;x\n2;2\n" + "\n".join(DAYS[2:]),
        "March 2024\nDay,Seizures\n2,2\nApril 2024\n1,1",
        "Date,Morning,Afternoon\n2024-03-02,,2\n2024-04-01,1,0",
        "Date,Seizure?,Number\n2024-03-02,Y,2\n2024-03-03,N,\n2024-04-01,Y,",
    ],
)
def test_a_calendar_of_counts(text):
    assert told(text) == ["2024-03-02 0s 2 unclassified", "2024-04-01 0s 1 unclassified"]


def test_days_that_start_again_are_not_of_the_title_s_month():
    assert [remark.line for remark in diary("March 2024\nDay,Count\n30,2\n1,5").bad] == [4]


def test_several_types_in_a_cell_a_ditto_and_what_is_no_seizure():
    rows = ["2 drops + 5 absences", "absence", "ditto", "Doctor appointment", "non-epileptic"]
    text = "date,event\n" + "\n".join(f"2024-03-14,{row}" for row in rows)
    assert [entry[14:] for entry in told(text)] == ["2 atonic", "5 absence", *["1 absence"] * 2]


def test_notes_in_another_script_are_kept():
    text = "Дата;Количество;Notes\n14.03.2024;4;после школы, очень устала и долго спала\n"
    entry = only(text.encode("cp1251"))
    assert (entry.count, entry.notes[:11]) == (4, "после школы")


def test_dates_that_a_spreadsheet_may_have_swapped_are_pointed_out():
    assert "swapped" in diary("date\n2024-01-03\n2024-05-03\n14/03/2024\n25/03/2024").warnings[-1]


def test_an_empty_day_of_a_calendar_is_no_seizure():
    days = "".join(f"2024-03-{day:02},{'absence' * (day == 5)}\n" for day in range(1, 11))
    assert told(f"date,type\n{days}") == ["2024-03-05 0s 1 absence"]


@pytest.mark.parametrize(
    ("wording", "code", "kept"),
    [
        ("Complex Partial", "focal-impaired-consciousness", False),
        ("focal aware seizure", "focal-preserved-consciousness", False),
        ("Secondarily Generalized", "focal-to-bilateral-tonic-clonic", False),
        ("GTC", "generalized-tonic-clonic", False),
        ("atypical absence", "absence", True),
        ("focal tonic", "unclassified", True),
        ("non-convulsive", "unclassified", True),
        ("funny turn", "unclassified", True),
    ],
)
def test_a_type_s_wording_is_kept_unless_its_code_says_it_all(wording, code, kept):
    entry = only(f"date,type\n2024-03-14,{wording}")
    assert (entry.type, entry.notes) == (code, f"Type: {wording}" * kept)


def test_nothing_that_a_row_says_is_lost():
    found = diary(
        "Date,Triggers,Stress,Aura,Injury,Recovery time,Rescue med,Witness\n"
        "2024-03-14,lack of sleep; cinema,x,odd smell,no,20 min,Midazolam 10 mg,Gran"
    )
    [row] = found.seizures
    assert row.entry.triggers == ["tiredness", "cinema", "stress"]
    assert (row.entry.warning_signs, row.entry.injury, row.entry.recovery) == (
        "odd smell",
        "",
        "20 min",
    )
    assert (row.entry.notes, row.doses) == ("Witness: Gran", [("Midazolam", "10 mg")])
    assert found.warnings == ["These columns are kept in the notes: Witness."]
    assert tuple(words.TRIGGERS) == USUAL_TRIGGERS


def test_a_column_can_be_given_another_role():
    text = "date,a,b\n2024-03-14,4,2024-03-20"
    assert told(text, columns={"A": "count", "column 3": "date"}) == [
        "2024-03-20 0s 4 unclassified"
    ]
    with pytest.raises(BadInput, match="no column 'c': it has date, a, b"):
        diary(text, columns={"c": "count"})


def test_seizure_tracker_s_export():
    seizure = {"Date_Time": "2024-03-14 15:30:00", "type": "Absence", "time_hour": "3"}
    seizure |= {"length_hr": "0", "length_min": 1, "length_sec": "30", "descriptnotes": "At school"}
    seizure |= {"triggertired": "Tired", "triggerstress": "", "triggersick": False}
    seizure |= {"descriptaura": "yes", "postsleepy": "1", "flagged": "", "mood": "Good"}
    medication = {"Medication": "Keppra", "Total Daily Dose": "1000", "Units": "mg"}
    medication |= {
        "Number of Doses per day": "2",
        "Start Date": "2023-05-01",
        "End Date": "0000-00-00",
    }
    found = diary(
        json.dumps({"Info": [], "Seizures": [seizure, 7], "Medications": [medication, {}]})
    )
    [entry] = (row.entry for row in found.seizures)
    assert AMA.local(entry.end) == datetime(2024, 3, 14, 15, 31, 30, tzinfo=AMA.zone)
    assert (entry.type, entry.triggers, entry.notes) == (
        "absence",
        ["tiredness"],
        "At school\nmood: Good",
    )
    assert (entry.warning_signs, entry.recovery) == ("aura", "sleepy")
    assert [remark.line for remark in found.bad] == [2]
    assert [(each.dose, each.ends) for each in found.medicines] == [
        ("1000 mg a day, in 2 doses", None)
    ]
    assert "A medication is left out" in found.warnings[-1]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"date\n" + b"2024-03-14\n" * (sheets.MAX_ROWS + 1), "limit of 25,000 rows"),
        (b" " * (sheets.MAX_BYTES + 1), "limit of 32 MB"),
        (b"date," * 300 + b"\n2024-03-14", "200 columns"),
        (b'{"Seizures": ' + b"[" * 5000, "not valid JSON"),
        (b"Patient,Date\nAma,2024-03-14\nBen,2024-03-15", "names 2 people"),
        (b'{"Events": []}', "no list of Seizures"),
        (b"\xd0\xcf\x11\xe0", "save it as CSV or .xlsx"),
        (zipped({"a.csv": CLEAN}), "unpack it"),
        (LAYOUTS["workbook"][:-30], "damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_cannot_be_read_says_why(content, cause):
    with pytest.raises(BadInput, match=cause):
        diary(content)


def test_only_bad_input_comes_out_of_a_damaged_diary():
    chance = random.Random(0)
    texts = [text for text in LAYOUTS.values() if isinstance(text, str)]
    pieces = [*'",;\n:-/.+ 0²\0', "9999", "0001", "29 Feb", "e9", "pm", "Z", "99999999999"]
    entries = []
    for _ in range(ROUNDS):
        text = chance.choice(texts)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(text))
            text = text[:at] + chance.choice(pieces) + text[at + chance.randint(0, 4) :]
        with suppress(BadInput):
            entries += [row.entry for row in diary(text).seizures]
    assert len(entries) > ROUNDS / 2
    assert all(timedelta() <= entry.end - entry.onset <= timedelta(1) for entry in entries)


def test_a_formula_with_no_saved_result_is_no_blank_and_a_lone_midnight_is_pointed_out():
    rows = [
        ["When", "Type"],
        [datetime.fromisoformat("2024-03-14"), "absence"],
        ["=A2+1", "absence"],
    ]
    rows += [[datetime.fromisoformat("2024-03-16 09:30"), "absence"], ["Total", "=COUNTA(B2:B4)"]]
    found = diary(workbook({"Diary": rows}))
    assert [row.line for row in found.seizures] == [2, 4] and [bad.line for bad in found.bad] == [3]
    assert "read as midnight" in " ".join(found.warnings)
