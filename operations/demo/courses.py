"""The made-up courses of illness behind the demo's history: better, worse, and steady."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Course:
    """How a patient fared. Days count back from today.

    ``medicines`` are (name, dose, first day, last day or None). ``rates`` are (from this day,
    seizures per 30 days). ``unworn`` is a run of days without the device.
    """

    medicines: list[tuple[str, str, int, int | None]]
    rates: list[tuple[int, int]]
    unworn: range
    night_only: bool = False
    eeg: bool = False
    #: A long seizure and a cluster in the last weeks.
    worrying: bool = False


COURSES = [
    Course(
        medicines=[
            ("Levetiracetam", "500 mg twice a day", 400, 171),
            ("Levetiracetam", "1000 mg twice a day", 170, None),
            ("Lamotrigine", "100 mg twice a day", 75, None),
        ],
        rates=[(240, 10), (170, 7), (75, 4), (35, 2)],
        unworn=range(17, 22),
        eeg=True,
    ),
    Course(
        medicines=[
            ("Carbamazepine", "400 mg twice a day", 500, 46),
            ("Lacosamide", "100 mg twice a day", 45, None),
        ],
        rates=[(240, 3), (45, 5)],
        unworn=range(100, 124),
        worrying=True,
    ),
    Course(
        medicines=[("Lamotrigine", "150 mg twice a day", 130, None)],
        rates=[(240, 3), (130, 1)],
        unworn=range(60, 68),
        night_only=True,
    ),
]
