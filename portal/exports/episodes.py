"""Episodes as CSV and JSON."""

from collections.abc import Iterator
from datetime import datetime
from typing import Any

from django.db.models import Min

from detection.episodes import reviews
from portal.exports import streams
from portal.exports.scope import Scope
from portal.history import details

COLUMNS = (
    *("id", "onset", "alarm", "end", "seconds", "status", "type", "reviewed_by", "cause"),
    *("source", "detector", "device", "reason", "place", "triggers", "notes", "review_notes"),
    *("rescue_doses", "response_seconds", "simulated"),
    *("count", "timing", "warning_signs", "injury", "recovery", "videos", "photos", "withdrawn"),
)


def as_json(scope: Scope) -> streams.Stream:
    return streams.json_list(_rows(scope))


def as_csv(scope: Scope) -> streams.Stream:
    yield streams.BOM + streams.csv_line(COLUMNS)
    for row in _rows(scope):
        row["triggers"] = ", ".join(map(str, row["triggers"]))
        row["rescue_doses"] = ", ".join(
            f"{dose['medicine']} {dose['dose']} at {dose['given_at']}"
            for dose in row["rescue_doses"]
        )
        yield streams.csv_line(row[column] for column in COLUMNS)


def _rows(scope: Scope) -> Iterator[dict[str, Any]]:
    def local(at: datetime) -> str:
        return scope.patient.local(at).isoformat(timespec="milliseconds")

    episodes = details.with_details(scope.episodes()).prefetch_related("reviews")
    timed = episodes.annotate(
        raised=Min("alerts__created_at"), answered=Min("alerts__acknowledged_at")
    )
    for episode in streams.in_batches(timed):
        standing = [review for review in reversed(reviews.ranked(episode)) if not review.outdated]
        # A review that only corrects a time or a type does not take back the cause.
        causes = (r.cause for r in standing if r.cause and r.verdict == episode.status)
        began, videos = scope.began(episode), [a.is_video for a in episode.attachments.all()]
        waited = episode.answered and (episode.answered - episode.raised).total_seconds()
        yield {
            "id": episode.pk,
            "onset": local(episode.onset) if episode.timed else began and began.isoformat(),
            "alarm": local(episode.alarm_at) if episode.timed else None,
            "end": local(episode.end) if episode.timed else None,
            "seconds": round(episode.seconds, 3),
            "status": episode.status,
            "type": episode.type,
            "reviewed_by": standing[0].role if standing else "",
            "cause": next(causes, ""),
            "source": episode.source,
            "detector": episode.detector,
            "device": episode.device_id,
            "reason": episode.reason,
            "place": episode.place,
            "triggers": episode.triggers,
            "notes": episode.notes,
            "review_notes": "\n".join(r.notes for r in details.reviews_with_notes(episode)),
            "rescue_doses": [
                {"medicine": dose.medicine, "dose": dose.dose, "given_at": local(dose.given_at)}
                for dose in reversed(episode.rescue_doses.all())
            ],
            "response_seconds": waited and round(waited, 1),
            "simulated": scope.patient.simulated,
            "count": episode.count,
            "timing": episode.timing,
            "warning_signs": episode.warning_signs,
            "injury": episode.injury,
            "recovery": episode.recovery,
            "videos": videos.count(True),
            "photos": videos.count(False),
            "withdrawn": episode.withdrawn,
        }
