"""A patient's history in figures. The pages, the report, the exports and the API all count here.

"Seizure" means a confirmed episode. Drills are left out, and dates are on the patient's clock.
"""

from portal.history.days import DAY, midnight, today
from portal.history.entries import HELP_OR_FALL, LONG, POSSIBLE, awaiting_review
from portal.history.periods import History, Period, lately_monitored
from portal.history.summary import Summary, Trend
from portal.history.words import duration, percent

__all__ = [
    "DAY",
    "HELP_OR_FALL",
    "LONG",
    "POSSIBLE",
    "History",
    "Period",
    "Summary",
    "Trend",
    "awaiting_review",
    "duration",
    "lately_monitored",
    "midnight",
    "percent",
    "today",
]
