"""The report for a visit: how the patient is doing on one page, and the details on a second."""

from collections import Counter
from datetime import date, datetime

from dateutil.relativedelta import relativedelta

from biosignals import BadInput
from detection.models import RescueDose
from portal import history
from portal.clinic import history_page
from portal.clinic.history_page import STATUSES, Figures
from portal.exports import fonts
from portal.exports.scope import Scope
from portal.exports.sheet import BAD, GOOD, INK, LEFT, LINE, MUTED, WASH, WIDTH, Sheet
from portal.history import DAY, History, duration
from portal.templatetags.formatting import percent

_MONITORING_LEGEND = [
    ("monitored", "share of the time monitored"),
    ("unmonitored", "not monitored"),
]
_FOOTER = (
    "A seizure is an episode that a doctor or the family confirmed. A wearable misses some, above "
    "all those without convulsions.",
    "Drills are left out. Ictal is not a certified medical device.",
)


def as_pdf(scope: Scope) -> bytes:
    record = _record(scope)
    patient, last = record.patient, record.last
    close_up = History(patient, max(record.first, last - 29 * DAY), last)
    figures = history_page.figures(record, close_up)
    covered = Scope(patient, record.first, last)
    sheet = Sheet(f"Seizure report: {patient.name}")
    _header_and_footer(sheet, record, 1)
    _tiles(sheet, figures, covered)
    _months(sheet, figures)
    _medicines(sheet, figures)
    sheet.new_page()
    _header_and_footer(sheet, record, 2)
    _patterns(sheet, figures)
    _events(sheet, record, covered)
    return sheet.finish()


def _record(scope: Scope) -> History:
    patient, today = scope.patient, history.today(scope.patient)
    last, earliest = min(scope.last or today, today), history.first_day(patient)
    first = max(scope.first or last - relativedelta(months=5, day=1), earliest)
    if first > last:
        raise BadInput(f"This record runs from {earliest} to {today}: it has none of those days.")
    if first < last - relativedelta(years=5, day=1):
        raise BadInput("A report can cover at most five years.")
    return History(patient, first, last)


def _day(day: date) -> str:
    return f"{day.day} {day:%b %Y}"


def _time(at: datetime) -> str:
    return f"{_day(at)}, {at:%H:%M}"


def _header_and_footer(sheet: Sheet, record: History, page: int) -> None:
    patient = record.patient
    sheet.y -= 14
    sheet.text(LEFT, sheet.y, patient.name, 18 if page == 1 else 12, bold=True, room=WIDTH - 100)
    sheet.text(LEFT + WIDTH, sheet.y, "Seizure report", 11, "#7331c9", bold=True, align=1)
    sheet.y -= 3
    days = f"{_day(record.first)} to {_day(record.last)}, in {patient.time_zone} time"
    sheet.line(f"{days}. Patient {patient.pk}. Made on {_day(history.today(patient))}.", MUTED)
    if patient.simulated:
        sheet.line("Simulated: this is not a real person.", BAD)
    if any(fonts.MISSING in text for _, text in fonts.runs(patient.name)):
        sheet.line("This report cannot print the name's script: see the document's title.", MUTED)
    sheet.box(LEFT, 50, WIDTH, 0.4, LINE)
    for y, text in zip((40, 31), _FOOTER, strict=True):
        sheet.text(LEFT, y, text, 7, MUTED)
    sheet.text(LEFT + WIDTH, 31, f"Page {page} of 2", 7, MUTED, align=1)


def _tiles(sheet: Sheet, figures: Figures, scope: Scope) -> None:
    record, recent, before = figures.record, figures.recent, figures.before
    now, then = len(recent.seizures), figures.seizures_before
    trend, tone = "too early to compare", MUTED
    if then is not None:
        trend = f"{then} in the 30 days before"
        tone = BAD if now > then else GOOD if now + recent.unsettled < then else MUTED
    earlier = Scope(scope.patient, last=scope.last).episodes().filter(status="confirmed").last()
    onset = scope.patient.local(earlier.onset) if earlier else None
    tiles = [
        (f"Seizures, last {recent.days} days", str(now), trend, tone),
        (
            f"Monitored, last {recent.days} days",
            percent(recent.monitored),
            f"{percent(before.monitored)} in the 30 days before" if before else "",
            MUTED,
        ),
        (
            "Days since the last seizure",
            str((record.last - onset.date()).days) if onset else "–",
            _time(onset) if onset else "none is confirmed",
            MUTED,
        ),
        (
            "Seizures in this report",
            str(len(record.whole.seizures)),
            f"{record.whole.monitored_seconds / 3600:,.0f} hours monitored",
            MUTED,
        ),
    ]
    sheet.y -= 68
    step = (WIDTH + 8) / len(tiles)
    for index, (title, value, note, colour) in enumerate(tiles):
        x = LEFT + index * step
        sheet.box(x, sheet.y, step - 8, 58, WASH)
        sheet.text(x + 8, sheet.y + 44, title, 8, MUTED)
        sheet.text(x + 8, sheet.y + 22, value, 19, bold=True)
        sheet.text(x + 8, sheet.y + 9, note, 7.5, colour)
    sheet.y -= 4
    if open_ := recent.unsettled:
        sheet.line(
            f"Unreviewed or unsure in the last {recent.days} days, and not counted: {open_}."
        )
    rule = f"{scope.patient.cluster_count} in {scope.patient.cluster_hours} h"
    for title, onsets in (
        ("Events of 5 minutes or more", [entry.onset for entry in record.long]),
        (f"Clusters ({rule})", [onsets[0] for onsets in record.clusters]),
    ):
        found = f"{len(onsets)}, the latest on {_time(onsets[-1])}" if onsets else "none"
        sheet.line(f"{title}, confirmed or not yet settled: {found}.", BAD if onsets else INK)


def _months(sheet: Sheet, figures: Figures) -> None:
    sheet.heading("Seizures by month and type", "Letters mark medicine changes")
    sheet.y -= sheet.columns(figures.monthly, 95)
    sheet.legend([*figures.types, *_MONITORING_LEGEND])
    sheet.y -= 6
    widths = dict.fromkeys(["Month", *map(str.capitalize, STATUSES), "Monitored"], 1 / 6)
    months = figures.record.months[::-1]
    rows = (
        [f"{m.first:%B %Y}", *(str(m.counts[s]) for s in STATUSES), percent(m.monitored)]
        for m in months
    )
    sheet.table(widths, rows, 12)


def _medicines(sheet: Sheet, figures: Figures) -> None:
    sheet.heading("After each medicine change")
    widths = {"": 0.04, "Change": 0.43, "From": 0.13, "Days": 0.08, "Seizures": 0.09}
    widths |= {"Per 30 days": 0.13, "Monitored": 0.1}
    unchanged = "Before these changes" if len(figures.treatments) > 1 else "No change"
    rows = []
    for letter, change, period in reversed(figures.treatments):
        what, *more = change.text.split("; ") if change else [unchanged]
        rate = f"{period.rate:.1f}" if period.days >= 14 else "too few days"
        counts = str(period.days), str(len(period.seizures)), rate, percent(period.monitored)
        rows.append([letter or "", what, _day(period.first), *counts])
        rows += [["", f"and {text}"] for text in more]
    # This table shares the rest of the page with the medicines, and gets at least half of it.
    medicines = [[m.name, m.dose, _day(m.starts)] for m in reversed(figures.medicines)]
    room = int((sheet.y - 140) / 14)
    sheet.table(widths, rows, max(room // 2, room - len(medicines)))
    sheet.heading(f"Medicines on {_day(figures.record.last)}")
    widths = {"Medicine": 0.3, "Dose": 0.47, "Since": 0.23}
    sheet.table(widths, medicines, int((sheet.y - 80) / 14))


def _patterns(sheet: Sheet, figures: Figures) -> None:
    close_up = figures.close_up
    sheet.heading("Events by day", f"{_day(close_up.first)} to {_day(close_up.last)}")
    sheet.y -= sheet.columns(figures.daily, 55)
    sheet.legend([*zip(STATUSES, STATUSES, strict=True), *_MONITORING_LEGEND])
    longest, answer = figures.longest, figures.median_answer
    lengths = ""
    if longest and figures.median_length:
        lengths = f"Median {duration(figures.median_length)}, longest {duration(longest)}"
    charts = [
        ("Time of day", "Without rejected events", figures.hourly),
        ("Length of seizures", lengths, figures.lengths),
        ("Response times", "" if answer is None else f"Median {duration(answer)}", figures.answers),
    ]
    sheet.y -= 36
    step = (WIDTH + 12) / len(charts)
    for index, (title, note, columns) in enumerate(charts):
        sheet.text(LEFT + index * step, sheet.y + 11, title, 10.5, bold=True)
        sheet.text(LEFT + index * step, sheet.y, note, 7.5, MUTED)
        height = sheet.columns(columns, 50, LEFT + index * step, step - 12)
    sheet.y -= height


def _events(sheet: Sheet, record: History, scope: Scope) -> None:
    local, events = scope.patient.local, scope.episodes().filter(history.POSSIBLE).reverse()
    doses = RescueDose.objects.filter(episode__in=scope.episodes())
    sheet.heading("Rescue doses")
    rows = ([_time(local(dose.given_at)), dose.medicine, dose.dose] for dose in doses)
    sheet.table({"Given": 0.19, "Medicine": 0.42, "Dose": 0.39}, rows, 4)

    named = events.exclude(triggers=[]).values_list("triggers", flat=True)
    triggers = Counter(str(trigger) for own in named for trigger in own).most_common(5)
    if triggers:
        sheet.y -= 6
        sheet.line(f"Triggers noted: {', '.join(f'{name} ({n})' for name, n in triggers)}.")

    room = int((sheet.y - 105) / 14)
    total = sum(entry.possible for entry in record.entries)
    sheet.heading("Latest events", f"{min(room, total)} of {total}, without rejected events")
    widths = {"Onset": 0.19, "Length": 0.11, "Type": 0.31, "Status": 0.11, "Notes": 0.28}
    rows = (
        [
            _time(local(event.onset)),
            duration(event.seconds) if event.seconds else "",
            event.get_type_display(),
            event.status,
            "; ".join(filter(None, [event.place, *map(str, event.triggers), event.notes])),
        ]
        for event in events[:room]
    )
    sheet.table(widths, rows, room)
