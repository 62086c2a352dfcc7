"""The report for a visit: how the patient is doing on one page, and the details on a second.

Review notes that do not fit there follow on further pages.
"""

from collections import Counter
from datetime import datetime
from typing import Any, NamedTuple

from django.db.models import Sum

from detection.models import RescueDose
from portal import history
from portal.exports import fonts
from portal.exports.fonts import apart
from portal.exports.scope import Scope
from portal.exports.sheet import (
    BAD,
    BOTTOM,
    GOOD,
    INK,
    LEADING,
    LEFT,
    LINE,
    MUTED,
    ROW,
    WASH,
    WIDTH,
    Sheet,
    wrapped,
)
from portal.history import Period, Summary, details, duration
from portal.history.columns import Charts
from portal.history.entries import STATUSES, EpisodeSummary
from portal.history.treatments import Treatment
from portal.history.words import counted, dated

_FOOTER = (
    "A seizure is an episode that a doctor or the family confirmed. A wearable misses some, above "
    "all those without convulsions.",
    "Drills are left out. Ictal is not a certified medical device.",
)
_TONES = {"better": GOOD, "worse": BAD}
_CHANGES = {"": 0.04, "Change": 0.4, "From": 0.12, "Days": 0.06, "Seizures": 0.08}
_CHANGES |= {"Per 30 days": 0.11, "Open events": 0.09, "Monitored": 0.1}
_EVENTS = {"Onset": 0.19, "Length": 0.15, "Type": 0.42, "Status": 0.12, "Attached": 0.12}
#: The size of the lines under a row, and how far they are indented under a change of medicine.
_SMALL, _INDENT = 7.5, WIDTH * _CHANGES[""]
#: An event's notes get this many lines at most.
_NOTE_LINES = 4
#: They are cut short when they have more letters than this.
_NOTE_LETTERS = 400
#: The review notes that follow the summary get this many pages at most.
_NOTE_PAGES = 10


class _Line(NamedTuple):
    text: str
    colour: str = MUTED
    size: float = _SMALL
    bold: bool = False


def as_pdf(scope: Scope) -> bytes:
    summary = scope.summary()
    charts = Charts(summary, summary.trend.recent)
    sheet = Sheet(f"Seizure report: {scope.patient.name}")
    _header_and_footer(sheet, summary.period, "Summary, page 1 of 2", first=True)
    _identity(sheet, summary)
    _tiles(sheet, summary)
    _warnings(sheet, summary)
    _months(sheet, summary.period, charts)
    _medicines(sheet, summary)
    sheet.new_page()
    _header_and_footer(sheet, summary.period, "Summary, page 2 of 2")
    _patterns(sheet, summary, charts)
    _hours_of_risk(sheet, summary)
    _doses_and_notes(sheet, summary)
    printed = _events(sheet, summary.period)
    _other_review_notes(sheet, summary.period, printed)
    return sheet.finish()


def _time(at: datetime) -> str:
    return f"{dated(at)}, {at:%H:%M}"


def _header_and_footer(sheet: Sheet, period: Period, page: str, first: bool = False) -> None:
    patient = period.patient
    sheet.y -= 14
    sheet.text(LEFT, sheet.y, patient.name, 18 if first else 12, bold=True, room=WIDTH - 100)
    sheet.text(LEFT + WIDTH, sheet.y, "Seizure report", 11, "#7331c9", bold=True, align=1)
    sheet.y -= 5
    days = f"{dated(period.first)} to {dated(period.last)}, in {patient.time_zone} time"
    sheet.line(f"{days}. Patient {patient.pk}. Made on {dated(period.history.today)}.", MUTED)
    if patient.simulated:
        sheet.line("Simulated: this is not a real person.", BAD)
    if any(fonts.MISSING in run.text for run in fonts.runs(patient.name)):
        sheet.line("This report cannot print the name's script: see the document's title.", MUTED)
    sheet.box(LEFT, 50, WIDTH, 0.4, LINE)
    for y, text in zip((40, 31), _FOOTER, strict=True):
        sheet.text(LEFT, y, text, 7, MUTED)
    sheet.text(LEFT + WIDTH, 31, page, 7, MUTED, align=1)


def _identity(sheet: Sheet, summary: Summary) -> None:
    patient = summary.patient
    said = {
        "Born": dated(patient.date_of_birth) if patient.date_of_birth else "",
        "Record number": patient.record_number,
        "Diagnosis:": patient.diagnosis,
    }
    sheet.line(" ".join(f"{name} {apart(text)}." for name, text in said.items() if text), most=3)
    if patient.diary_only:
        sheet.line(f"{summary.diary_only_note} No device is worn.")


def _tiles(sheet: Sheet, summary: Summary) -> None:
    trend, period, last = summary.trend, summary.period, summary.last_seizure
    hours = counted(round(period.monitored_seconds / 3600), "hour")
    before = f"{trend.before.seizures} in the 30 days before" if trend.before else trend.words
    tiles = [
        (f"Seizures, {trend.span}", trend.recent.seizures, before, _TONES.get(trend.tone)),
        (*trend.coverage, None),
        (
            "Days since the last seizure",
            summary.days_since_seizure if last else "–",
            last.when if last else "none is confirmed",
            None,
        ),
        (
            "Seizures in this report",
            period.seizures,
            period.basis if period.from_diary else f"{hours} monitored",
            None,
        ),
    ]
    sheet.y -= 66
    step = (WIDTH + 8) / len(tiles)
    for index, (title, value, note, colour) in enumerate(tiles):
        x = LEFT + index * step
        sheet.box(x, sheet.y, step - 8, 58, WASH)
        sheet.text(x + 8, sheet.y + 44, title, 8, MUTED)
        sheet.text(x + 8, sheet.y + 22, str(value), 19, bold=True)
        sheet.text(x + 8, sheet.y + 9, note, 7, colour or MUTED, room=step - 17)
    sheet.y -= 2


def _warnings(sheet: Sheet, summary: Summary) -> None:
    period, patient, trend = summary.period, summary.patient, summary.trend
    if trend.caveats:
        sheet.line(f"Seizures, {trend.span}: {trend.caveats}.")
    sheet.line(f"In this report: {period.tally}. {summary.undated_note}", most=2)
    rule = f"{patient.cluster_count} in {patient.cluster_hours} h"
    for title, count, entries in (
        ("Events of 5 minutes or more", period.long_count, period.long),
        (f"Clusters ({rule})", len(period.clusters), [c.entries[0] for c in period.clusters]),
    ):
        found = f"{count}, the latest on {entries[-1].when}" if count else "none"
        sheet.line(f"{title}, confirmed or not yet settled: {found}.", BAD if count else INK)


def _months(sheet: Sheet, period: Period, charts: Charts) -> None:
    sheet.heading("Seizures by month and type", "Letters mark medicine changes. A + marks several")
    sheet.y -= sheet.columns(charts.monthly, 70)
    sheet.legend(charts.monthly_legend)
    titles = ["Month", *map(str.capitalize, STATUSES), "Monitored"]
    widths = dict(zip(titles, (0.123, 0.07, 0.055, 0.08, 0.065, 0.087), strict=True))
    rows = [
        [f"{month.first:%B %Y}", *map(str, month.counts.values()), month.share]
        for month in reversed(period.months)
    ]
    # The latest twelve months stand in two tables, side by side.
    top, half = sheet.y - 2, (min(len(rows), 12) + 1) // 2
    for start, own in ((0.0, rows[:half]), (0.52, rows[half:12])):
        if own:
            sheet.y = top
            sheet.table(widths, own, half, _SMALL, start)
    sheet.y = top - ROW * (half + 1)
    sheet.left_out(len(rows) - 12)


def _medicines(sheet: Sheet, summary: Summary) -> None:
    taken = (f"{apart(m.name)} {apart(m.dose)}, since {dated(m.starts)}" for m in summary.medicines)
    sheet.heading(f"Medicines on {dated(summary.period.last)}", f"{len(summary.medicines)} in all")
    sheet.line("; ".join(taken) or "None is recorded.", most=8)
    sheet.line(summary.planned)
    sheet.heading("Did the change help?")
    sheet.row(_CHANGES.values(), _CHANGES, 7, MUTED)
    sheet.rule()
    treatments, room = summary.treatments, sheet.y - BOTTOM - 3 * (_SMALL + LEADING)
    fitting: list[list[_Line]] = []
    for treatment in treatments:
        # The latest change gets its types first. The others get theirs from what room is left.
        lines = _verdict(treatment, by_type=not fitting)
        if not fitting and _height(lines) > room:
            lines = _verdict(treatment, by_type=False)
        if _height(lines) > room:
            break
        fitting.append(lines)
        room -= _height(lines)
    for treatment, lines in zip(treatments, fitting, strict=False):
        full = _verdict(treatment, by_type=True)
        extra = _height(full) - _height(lines)
        _treatment(sheet, treatment, full if extra <= room else lines)
        room -= extra if extra <= room else 0
    if rest := [(each.letter, each.change) for each in treatments[len(fitting) :] if each.change]:
        named = "; ".join(f"{letter}: {apart(change.text)}" for letter, change in rest)
        sheet.line(f"No room for {counted(len(rest), 'change')}. {named}", MUTED, _SMALL, most=2)
    if treatments[0].change:
        sheet.line(Treatment.method, MUTED, 7, most=2)


def _treatment(sheet: Sheet, treatment: Treatment, lines: list[_Line]) -> None:
    period = treatment.period
    rate = f"{period.rate:.1f}" if period.has_rate else "too few days"
    counts = map(str, (period.days, period.seizures, rate, period.unsettled, period.share))
    unchanged = "No change" if treatment.running else "Before these changes"
    what = _change_lines(treatment)[0] if treatment.change else unchanged
    sheet.row(_CHANGES.values(), [treatment.letter, what, dated(period.first), *counts])
    sheet.y += 3
    for text, colour, size, bold in lines:
        sheet.line(text, colour, size, indent=_INDENT, bold=bold)
    sheet.y -= 4
    sheet.rule()


def _change_lines(treatment: Treatment) -> list[str]:
    text = treatment.change.text if treatment.change else ""
    return wrapped(text, 8.5, WIDTH * _CHANGES["Change"] - 3, 2)


def _verdict(treatment: Treatment, by_type: bool) -> list[_Line]:
    """The lines under a treatment's row."""
    lines = [_Line(text, INK, 8.5) for text in _change_lines(treatment)[1:]]
    if not (before := treatment.baseline):
        return lines
    whole = treatment.comparisons[0]
    tone = _TONES.get(treatment.tone, INK)
    lines.append(_Line(f"{whole.outcome.label}: {treatment.finding}", tone, 9, True))
    for each in treatment.by_type if by_type else []:
        rates = f"from {each.before.rate:.1f} to {each.after.rate:.1f} per 30 days"
        if each.before.unsettled or each.after.unsettled:
            rates += f" (open events: {each.before.unsettled}, then {each.after.unsettled})"
        text = f"{each.name}, {rates}. {each.outcome.label}: {each.change}"
        lines += [_Line(part, INK) for part in wrapped(text, _SMALL, WIDTH - _INDENT, 2)]
    rate = f"{before.rate:.1f} per 30 days, " * before.has_rate
    said = [f"Before, from {dated(before.first)}: {rate}{before.tally}."]
    said += [f"After: {treatment.period.caveats}.", *treatment.cautions]
    return lines + [_Line(text) for text in wrapped(" ".join(said), _SMALL, WIDTH - _INDENT, 6)]


def _height(lines: list[_Line]) -> float:
    """That of a row with these lines under it."""
    return ROW + 1 + sum(line.size + LEADING for line in lines)


def _patterns(sheet: Sheet, summary: Summary, charts: Charts) -> None:
    recent = summary.trend.recent
    sheet.heading("Events by day", f"{dated(recent.first)} to {dated(recent.last)}")
    sheet.y -= sheet.columns(charts.daily, 45)
    sheet.legend(charts.daily_legend)
    longest, answer, lengths = summary.longest, summary.median_answer, ""
    if longest and summary.median_length:
        lengths = f"Median {duration(summary.median_length)}, longest {duration(longest)}"
    untimed = f", or {summary.untimed} with no time" * bool(summary.untimed)
    small = [
        ("Time of day", f"Without rejected events{untimed}", charts.hourly),
        ("Length of seizures", lengths, charts.lengths),
        ("Response times", "" if answer is None else f"Median {duration(answer)}", charts.answers),
    ]
    sheet.y -= 34
    step = (WIDTH + 12) / len(small)
    for index, (title, note, columns) in enumerate(small):
        sheet.text(LEFT + index * step, sheet.y + 11, title, 10.5, bold=True)
        sheet.text(LEFT + index * step, sheet.y, note, 7.5, MUTED)
        height = sheet.columns(columns, 40, LEFT + index * step, step - 12)
    sheet.y -= height


def _hours_of_risk(sheet: Sheet, summary: Summary) -> None:
    risk = summary.hours_of_risk
    sheet.heading("Hours of risk")
    sheet.line(risk.finding, bold=risk.shown)
    sheet.line(risk.track_record)
    sheet.line(risk.evidence + f" {risk.limit} {risk.caution}" * risk.shown, MUTED, _SMALL, most=2)


def _doses_and_notes(sheet: Sheet, summary: Summary) -> None:
    period = summary.period
    doses = RescueDose.objects.filter(episode__in=period.episodes())
    given = doses.values_list("given_at", "medicine", "dose")
    sheet.heading("Rescue doses")
    rows = ([_time(period.patient.local(at)), *rest] for at, *rest in given)
    sheet.table({"Given": 0.19, "Medicine": 0.42, "Dose": 0.39}, rows, 4)
    sheet.y -= 4
    events = period.episodes().filter(history.POSSIBLE).order_by()
    triggers = Counter[str]()
    for named, count in events.values_list("triggers").annotate(Sum("count")):
        for name in named:
            triggers[str(name)] += count
    if triggers:
        commonest = (f"{apart(name)} ({count})" for name, count in triggers.most_common(5))
        sheet.line(f"Triggers noted: {', '.join(commonest)}.")
    if period.notes:
        latest = reversed(period.missed_doses[-12:])
        missed = [dated(n.day) + f" ({apart(n.text)})" * bool(n.text) for n in latest]
        sheet.line(summary.day_notes + f" Last missed: {', '.join(missed)}." * bool(missed), most=2)


def _events(sheet: Sheet, period: Period) -> set[int]:
    """List the events that fit, and return the ids of those whose notes were printed whole."""
    listed, printed = [entry for entry in reversed(period.entries) if entry.stands], set()
    sheet.heading("Latest events", "Without rejected ones. Any other review notes follow")
    sheet.row(_EVENTS.values(), _EVENTS, _SMALL, MUTED)
    sheet.rule()
    wanted = listed[: int((sheet.y - BOTTOM) / ROW)]
    rows = period.episodes().filter(pk__in=[entry.pk for entry in wanted])
    events = details.with_details(rows).prefetch_related("reviews").in_bulk()
    for number, entry in enumerate(listed):
        # An episode may have been deleted since the figures were read.
        notes, whole = _notes(events[entry.pk]) if entry.pk in events else ([], False)
        if sheet.y - _height(notes) < BOTTOM + ROW:
            _rest_is_exported(sheet, counted(len(listed) - number, "earlier event"))
            break
        if entry.pk in events:
            _event(sheet, entry, events[entry.pk], notes)
        if whole:
            printed.add(entry.pk)
    if not listed:
        sheet.line("None.", MUTED, _SMALL)
    return printed


def _rest_is_exported(sheet: Sheet, what: str) -> None:
    sheet.line(f"{what} did not fit. The CSV export has every event and note.", MUTED, _SMALL)


def _event(sheet: Sheet, entry: EpisodeSummary, event: Any, notes: list[_Line]) -> None:
    cells = entry.when, details.length(event), details.kind(event), event.status
    sheet.row(_EVENTS.values(), [*cells, ", ".join(details.media(event))])
    sheet.y += 3
    for line in notes:
        sheet.line(line.text, line.colour, line.size, indent=_INDENT)
    sheet.y -= 4
    sheet.rule()


def _notes(event: Any) -> tuple[list[_Line], bool]:
    """The lines under an event's row, and whether it is certain that nothing was cut from them."""
    said = [
        *((f"{r.role.capitalize()}: ", r.notes) for r in details.reviews_with_notes(event)),
        ("", event.notes),
        *((f"{heading}: ", text) for heading, text in details.observations(event).items()),
        ("Place: ", event.place),
    ]
    # One long note must not push the others out.
    short = sum(len(text) for _, text in said) < _NOTE_LETTERS
    room = _NOTE_LETTERS // (1 if short else sum(bool(text) for _, text in said))
    parts = (name + apart(text[:room] + "…" * (len(text) > room)) for name, text in said if text)
    lines = wrapped(" · ".join(parts), _SMALL, WIDTH - _INDENT, _NOTE_LINES)
    return [_Line(text) for text in lines], short and len(lines) < _NOTE_LINES


def _other_review_notes(sheet: Sheet, period: Period, printed: set[int]) -> None:
    """Add the review notes of every event that is not among ``printed``."""
    noted = period.episodes().filter(reviews__notes__regex=r"\S").values("pk")
    events = period.episodes().filter(pk__in=noted).exclude(pk__in=printed)
    pages = 0
    for number, event in enumerate(events.prefetch_related("reviews").iterator(200)):
        onset = period.patient.local(event.onset)
        when = _time(onset) if event.timed else dated(onset)
        lines = [_Line(f"{when}: {details.kind(event)}, {event.status}", INK, 8.5, True)]
        for review in details.reviews_with_notes(event):
            text = f"{review.role.capitalize()}: {apart(review.notes)}"
            lines += [_Line(part, INK) for part in wrapped(text, _SMALL, WIDTH, len(text))]
        if not number:
            # They begin under the summary if a heading and a few lines fit there.
            if sheet.y > BOTTOM + 6 * ROW:
                sheet.heading("Review notes")
            else:
                sheet.y = BOTTOM
        sheet.y -= 5
        for line in lines:
            # An event's title is kept on one page with its first line.
            if sheet.y < BOTTOM + ROW * (2 + line.bold):
                if pages == _NOTE_PAGES:
                    rest = counted(events.count() - number, "event")
                    _rest_is_exported(sheet, f"Notes on {rest}")
                    return
                sheet.new_page()
                pages += 1
                _header_and_footer(sheet, period, f"Review notes, page {pages}")
                sheet.heading("Review notes")
            sheet.line(line.text, line.colour, line.size, bold=line.bold)
