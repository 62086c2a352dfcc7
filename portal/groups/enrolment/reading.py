"""Turning a spreadsheet's tables into residents and staff, with each bad row named."""

import re
from collections.abc import Sequence
from string import ascii_uppercase

from detection.diaries import words
from portal.groups.enrolment import births, columns, example
from portal.groups.enrolment.columns import CARER, RESIDENT
from portal.groups.enrolment.entries import Choices, Listing, Remark
from portal.groups.enrolment.rows import Row
from portal.groups.enrolment.tables import Table

_NOBODY = re.compile(r"vacant|vacancy|empty(?: room)?|unoccupied|(?:grand |sub)?totals?\b[ \d]*")
_ROLES = "Resident, Carer or Manager"


def read(tables: Sequence[Table], choices: Choices) -> Listing:
    found = Listing()
    is_one_of_many = len({table.sheet for table in tables if table.header}) > 1
    for table in tables:
        if is_one_of_many and columns.is_of_other_people(table.sheet):
            reason = "Its name says that these are not the present residents or staff."
            found.ignored.append(Remark(table.sheet, 0, reason))
        elif columns.is_title_of_others(table.title):
            reason = f'"{table.title[:50]}" says that these are not the present residents or staff.'
            found.ignored.append(Remark(table.sheet, table.row, reason))
        elif not table.header:
            remarks = found.bad if columns.role_by_title(table.sheet) else found.ignored
            remarks.append(Remark(table.sheet, 0, "It has no column with the heading Name."))
        elif table.rows:
            _read_table(table, choices, is_one_of_many, found)
    return found


def _read_table(table: Table, choices: Choices, is_one_of_many: bool, found: Listing) -> None:
    places = _places(table, found)
    headings = {name: " ".join(table.header[at].split()) for name, at in places.items()}
    usual = _usual_role(table, headings, is_one_of_many)
    if not usual and "role" not in places:
        reason = f"Nothing says who is a resident and who is staff. Add a Role column: {_ROLES}."
        found.bad.append(Remark(table.sheet, table.row, reason))
        return
    rows, has_rooms = [], "room" in places and _is_filled(table, places["room"])
    for number, cells in table.rows:
        own = {name: "".join(cells[at : at + 1]) for name, at in places.items()}
        row = Row(table.sheet, number, own, headings, choices.country)
        if reason := _why_left_out(row):
            found.ignored.append(Remark(table.sheet, number, reason))
            continue
        if not table.sheet and any(cells[len(table.header) :]):
            row.faults.append(
                "It has more cells than there are headings. Put quotation marks around any cell "
                "with a comma or a semicolon in it."
            )
        if sum(map(bool, cells)) == 1 and row.name and not row.faults and has_rooms:
            row.faults.append(
                "It has only a name, as a heading would. Give a room, or delete the row and any "
                "people below it who are not to be enrolled."
            )
        rows.append(row)
    born = births.Column((row.given("date_of_birth") for row in rows), choices.date_order)
    for row in rows:
        _read_row(
            row, columns.role_of(row.text("role")) if row.text("role") else usual, born, found
        )


def _places(table: Table, found: Listing) -> dict[str, int]:
    """Where each field's column is. The other columns that hold anything are noted as ignored."""
    places: dict[str, int] = {}
    unknown = []
    for at in range(max(len(cells) for _, cells in table.rows)):
        heading = " ".join("".join(table.header[at : at + 1]).split())
        filled = [cells[at] for _, cells in table.rows if any(cells[at : at + 1])]
        name = columns.field_of(heading)
        if name == "type":  # It may as well be the type of a room or of a seizure.
            name = "role" if any(map(columns.role_of, filled)) else ""
        elif name == "bed":
            name = "" if "room" in map(columns.field_of, table.header) else "room"
        if name and (name not in places or not _is_filled(table, places[name])):
            places[name] = at
        elif name and filled:
            reason = f'The columns "{table.header[places[name]]}" and "{heading}" mean the same.'
            found.bad.append(Remark(table.sheet, table.row, f"{reason} Delete or rename one."))
        elif filled:
            unknown.append(f'"{heading[:50]}"' if heading else f"{_letter(at)} (no heading)")
    if unknown:
        reason = f"Column{'s' * (len(unknown) > 1)} not used: {', '.join(unknown)}."
        found.ignored.append(Remark(table.sheet, table.row, reason))
    return places


def _is_filled(table: Table, at: int) -> bool:
    return any(any(cells[at : at + 1]) for _, cells in table.rows)


def _letter(at: int) -> str:
    return (_letter(at // 26 - 1) if at >= 26 else "") + ascii_uppercase[at % 26]


def _usual_role(table: Table, headings: dict[str, str], is_one_of_many: bool) -> str:
    """The role of a row that gives none, if the sheet's name or the headings make it plain."""
    by_fields = columns.role_by_fields(headings)
    for nearest in (headings.get("name", ""), table.title):
        if role := columns.role_by_title(nearest):
            return role
    # A sheet that is called Residents may still have a table of staff further down.
    if by_title := columns.role_by_title(table.sheet):
        return by_title if by_fields in ("", by_title) or "shifts" not in headings else by_fields
    # Any list of people has names and phones, and staff get to see the residents' records.
    return "" if by_fields == CARER and is_one_of_many and "shifts" not in headings else by_fields


def _why_left_out(row: Row) -> str:
    filled = [cell for cell in row.cells.values() if cell]
    if example.is_marked(row.name):
        return "It is one of the made-up examples."
    if not filled:
        return "It has nothing in the columns that are used."
    if _NOBODY.fullmatch(words.plain(row.name)) or words.plain(filled[0]) == "total":
        return "It is a total or an empty room."
    return ""


def _read_row(row: Row, role: str, born: births.Column, found: Listing) -> None:
    if not row.faults:
        row.check_text()
        if role == RESIDENT:
            resident = row.resident(born)
            found.residents += [] if row.faults else [resident]
        elif role:
            member = row.member(role)
            found.staff += [] if row.faults else [member]
        elif row.text("role"):
            row.refuse("role", f"is not known. Write {_ROLES}")
        else:
            row.faults.append(f"It has no role. Write {_ROLES}.")
    others = columns.OF_STAFF if role == RESIDENT else columns.OF_RESIDENTS
    if row.faults:
        who = f"{row.name[:50]}: " if row.name else ""
        found.bad.append(Remark(row.sheet, row.number, who + " ".join(row.faults)))
    elif unused := [row.headings[name] for name in row.cells if name in others and row.given(name)]:
        whom = "a resident" if role == RESIDENT else "staff"
        reason = f"Not used for {whom}: {', '.join(unused)}."
        found.ignored.append(Remark(row.sheet, row.number, reason))
