"""Taking an imported diary out of a patient's record again."""

from dataclasses import dataclass
from typing import Any

from django.db import transaction
from django.db.models import QuerySet

from biosignals import BadInput
from core.locks import Part, in_turns, long_lock
from detection.episodes import reviews
from detection.models import Attachment, DiaryImport, Episode, RescueDose, Review
from patients import audit
from patients.models import Medicine


@dataclass(frozen=True)
class Contents:
    """What undoing an import removes."""

    entries: int
    #: Its reviews of episodes that were recorded before. Those episodes stay.
    joined: int
    day_notes: int
    medicines: int
    #: What people have added to its entries since, by name. It goes with them.
    added_since: dict[str, int]

    @property
    def losses(self) -> str:
        """``added_since`` in words, or "" if nothing was."""
        counts = ((name.replace("_", " "), count) for name, count in self.added_since.items())
        return ", ".join(f"{n} {name if n > 1 else name[:-1]}" for name, n in counts if n)


def contents(record: DiaryImport) -> Contents:
    of_entries = {"episode__diary_import": record}
    doses = RescueDose.objects.filter(**of_entries).values_list("pk", flat=True)
    added_since = {
        "reviews": Review.objects.filter(**of_entries).exclude(diary_import=record).count(),
        "rescue_doses": len({*doses} - {*record.added.get("doses", ())}),
        "attachments": Attachment.objects.filter(**of_entries).count(),
    }
    counts = (record.episodes, _joined(record), record.day_notes, _medicines(record))
    entries, joined, day_notes, medicines = (rows.count() for rows in counts)
    return Contents(entries, joined, day_notes, medicines, added_since)


def why_not(record: DiaryImport, user: Any) -> str:
    """What keeps ``user`` from undoing an import. With no user, it is the server's operator."""
    reviewed = record.episodes.filter(reviews__role=Review.Role.DOCTOR).first()
    if user and reviewed and reviews.why_undeletable(reviewed, user):
        return "A doctor has reviewed one of its entries, so only a doctor can undo this import."
    return ""


def undo(record: DiaryImport, user: Any, accepted: str | None = None) -> Contents:
    """Remove what an import added.

    ``accepted`` is the ``losses`` that a person was told of, and it is refused if they differ now.
    """
    with long_lock(record.patient_id, Part.IMPORTS):
        found = _remove_own_rows(record, user, accepted)
        # The import stays listed until the end, so an undo that is cut short can be repeated.
        joined = _joined(record).select_related("episode")
        in_turns(record.patient_id, Part.EPISODES, reviews.remove, joined)
        DiaryImport.objects.filter(pk=record.pk).delete()
    return found


@transaction.atomic
def _remove_own_rows(record: DiaryImport, user: Any, accepted: str | None) -> Contents:
    # Locking the entries keeps anything from being added to them while they are counted.
    ids = list(record.episodes.select_for_update().values_list("pk", flat=True))
    if not DiaryImport.objects.filter(pk=record.pk).exists():
        raise BadInput("This import has been undone already.")
    if reason := why_not(record, user):
        raise BadInput(reason)
    found = contents(record)
    if found.losses and accepted is not None and accepted != found.losses:
        raise BadInput(f"People have since added {found.losses} to its entries.")
    Episode.objects.filter(pk__in=ids).only("pk").delete()
    own_doses = RescueDose.objects.filter(episode__patient=record.patient_id)
    own_doses.filter(pk__in=record.added.get("doses", ())).delete()
    _medicines(record).delete()
    old = {"name": record.name, **vars(found)}
    audit.record(user, record.patient_id, "change", f"undid diary import {record.pk}", old)
    return found


def _joined(record: DiaryImport) -> QuerySet[Review]:
    return record.reviews.exclude(episode__diary_import=record)


def _medicines(record: DiaryImport) -> QuerySet[Medicine]:
    ids = [pk for *_, pk in record.added.get("medicines", ())]
    return Medicine.objects.filter(patient=record.patient_id, pk__in=ids)
