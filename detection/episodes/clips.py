"""Cutting clips from the stored windows, and reading them back."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from typing import NamedTuple

from django.db.models import Max, QuerySet
from django.utils import timezone

from biosignals import BadInput, Recording, Signal, make_detector
from biosignals.detector import Verdict
from biosignals.files.joining import splice
from biosignals.runner import Run
from core import sql, work
from detection.episodes import post_seizure
from detection.models import Clip, ClipPart, Episode
from detection.pipeline import routing
from devices.models import Device
from devices.storage import packing, windows

#: A clip begins this long before the onset, and ends this long after the end.
MARGIN = timedelta(seconds=60)
_ROUNDING = timedelta(milliseconds=10)
_KEY = ("start", "kinds")

_COPY = """
INSERT INTO detection_clippart (clip_id, device_number, label, start, "end", kinds, data)
SELECT %(clip)s, device_id, %(label)s, start, "end", kinds, data FROM devices_window w
WHERE device_id = %(device)s AND start BETWEEN %(first)s AND %(last)s
    AND (start, kinds) IN (SELECT * FROM unnest(%(starts)s::timestamptz[], %(kinds)s::int[]))
ON CONFLICT DO NOTHING RETURNING 1
"""
_NEARBY = """
SELECT e.id FROM json_to_recordset(%(rows)s::json)
    AS r (patient bigint, first timestamptz, last timestamptz),
LATERAL (
    SELECT id FROM detection_episode WHERE patient_id = r.patient AND "end" >= r.first - %(after)s
        AND onset <= r.last + %(before)s AND merged_into_id IS NULL AND upload_id IS NULL OFFSET 0
) e
"""


class NewWindow(NamedTuple):
    """A window that has just been analysed."""

    patient_id: int
    drill: bool
    start: datetime
    end: datetime


def keep(episode: Episode) -> Clip:
    """Make sure that an episode has a clip which covers it. ``follow_up`` copies the samples in."""
    span = {"start": episode.onset - MARGIN, "end": episode.end + MARGIN}
    due_at = None if episode.upload_id else timezone.now()
    fresh = {**span, "due_at": due_at, "complete": not due_at}
    clip, created = Clip.objects.get_or_create(episode=episode, defaults=fresh)
    if not created and (span["start"] < clip.start or span["end"] > clip.end):
        clip.start, clip.end = min(clip.start, span["start"]), max(clip.end, span["end"])
        clip.due_at, clip.complete = due_at, not due_at
        clip.save()
    if clip.due_at:
        work.wake("detection.detect")
    return clip


def follow(episode: Episode, *also: datetime, fetch: bool = True) -> None:
    """Fit a clip to an episode whose times were corrected, and to the times in ``also``.

    Parts that fall outside it are kept unread, since a later correction may want them back after
    their windows have expired. Without ``fetch``, no more samples are looked for.
    """
    if fetch:
        keep(episode)
    start, end = min([episode.onset, *also]) - MARGIN, max([episode.end, *also]) + MARGIN
    Clip.objects.filter(episode=episode).update(start=start, end=end)


def absorb(episode: Episode, other: Episode) -> None:
    """Move the samples of ``other``'s clip into that of the episode that it has joined."""
    clip = keep(episode)
    parts = list(ClipPart.objects.filter(clip__episode=other))
    for part in parts:
        part.pk, part.clip = None, clip
    ClipPart.objects.bulk_create(parts, ignore_conflicts=True)
    Clip.objects.filter(episode=other).delete()


def waiting_for(new: Iterable[NewWindow]) -> set[int]:
    """The ids of the episodes whose clip or post-seizure check needs these windows."""
    by_patient = defaultdict(list)
    for window in new:
        by_patient[window.patient_id].append(window)
    if not by_patient:
        return set()
    rows = [
        {
            "patient": patient_id,
            "first": min(w.start for w in own),
            "last": max(w.end for w in own),
        }
        for patient_id, own in by_patient.items()
    ]
    margins = {"before": MARGIN, "after": post_seizure.duration()}
    ids = [pk for (pk,) in sql.run(_NEARBY, {"rows": sql.as_json(rows), **margins})]
    nearby = Episode.objects.filter(pk__in=ids) if ids else ()
    return {e.pk for e in nearby if any(_adds_to(e, window) for window in by_patient[e.patient_id])}


def mark_due(episode_ids: Collection[int]) -> None:
    """Put these episodes' clips on the list of those to follow up."""
    if episode_ids:
        Clip.objects.filter(episode_id__in=episode_ids).update(due_at=timezone.now())


def cut(clip: Clip) -> tuple[bool, bool]:
    """Copy in the windows that a clip lacks. Say whether it grew, and whether it is whole."""
    episode, grew = clip.episode, False
    for device in Device.objects.filter(patient_id=episode.patient_id, drill=episode.drill):
        parts = clip.parts.filter(device_number=device.pk)
        copied = {(start, kinds): pk for pk, start, kinds in parts.values_list("pk", *_KEY)}
        span = device.pk, clip.start, clip.end
        stored = [(window.start, window.kinds) for window in windows.listed(*span)]
        if not (lacking := [key for key in stored if key not in copied]):
            continue
        # A part that lies among the stored windows, but is none of them, has been given a new date.
        if unlisted := {key for key in copied.keys() - stored if stored[0][0] < key[0] < clip.end}:
            unlisted -= set(windows.overlapping(*span).values_list(*_KEY))
            parts.filter(pk__in=[copied[key] for key in unlisted]).delete()
        starts, kinds = map(list, zip(*lacking, strict=True))
        keys = {"starts": starts, "kinds": kinds, "first": starts[0], "last": starts[-1]}
        whose = {"clip": clip.pk, "device": device.pk, "label": device.name}
        grew |= bool(sql.run(_COPY, keys | whose))
    ends = [
        last
        for *_, last in _within(clip).values_list("device_number", "kinds").annotate(Max("end"))
    ]
    return grew, bool(ends) and min(ends) >= clip.end - _ROUNDING


def signals_of(clip: Clip) -> dict[str, list[Signal]]:
    """Each device's signals, by its name, in true Unix seconds. A gap splits a signal in two."""
    return dict(_read(clip).values())


def signals_by_device(clip: Clip) -> dict[int, list[Signal]]:
    """Each device's signals, by its id, in true Unix seconds."""
    return {device: signals for device, (_, signals) in _read(clip).items()}


def recording_of(clip: Clip) -> Recording:
    """A clip as one recording from second 0, labelled if it is confirmed.

    Where two devices measure the same thing, the one that raised the episode is taken.
    """
    episode, origin = clip.episode, clip.start.timestamp()
    recording = Recording({}, group=f"episode {episode.pk}", started_at=clip.start)
    by_device = signals_by_device(clip)
    for device in sorted(by_device, key=lambda device: device != episode.device_id):
        pieces = defaultdict(list)
        for signal in windows.shifted(by_device[device], -origin):
            pieces[signal.name, signal.hz, signal.channels, signal.values.shape[1:]].append(signal)
        for (name, *_), same in pieces.items():
            recording.signals.setdefault(name, splice(same))
    if episode.status == Episode.Status.CONFIRMED:
        recording.seizures = [(episode.event.onset - origin, episode.event.end - origin)]
    return recording


def scores_of(clip: Clip) -> list[Verdict]:
    """The verdicts, over the clip, of the detector that raised it, as it was then set."""
    episode, signals = clip.episode, signals_by_device(clip)
    model = episode.model.data if episode.model else None
    try:
        detector = make_detector(episode.detector, episode.parameters, model, episode.resting)
    except BadInput:  # No detector raised the episode, or this release no longer has that detector.
        return []
    found = routing.routes(detector, {pk: {s.name for s in own} for pk, own in signals.items()})
    if not found:
        return []
    device = episode.device_id if episode.device_id in found else min(found)
    return Run(detector).feed(routing.signals_for(found[device], signals))


def _adds_to(episode: Episode, window: NewWindow) -> bool:
    start, end = window.start, window.end
    inside = start < episode.end + MARGIN and end > episode.onset - MARGIN
    return window.drill == episode.drill and (
        inside or post_seizure.is_check_due(episode, start, end)
    )


def _within(clip: Clip) -> QuerySet[ClipPart]:
    return clip.parts.filter(end__gte=clip.start, start__lte=clip.end)


def _read(clip: Clip) -> dict[int, tuple[str, list[Signal]]]:
    labels: dict[int, str] = {}
    pieces: dict[int, list[Signal]] = defaultdict(list)
    for part in _within(clip).order_by("device_number", "start"):
        device = part.device_number
        if device not in labels:
            taken = part.label in labels.values()
            labels[device] = f"{part.label} ({device})" if taken else part.label
        pieces[device] += packing.unpack(part.data)
    start, end = clip.start.timestamp(), clip.end.timestamp()
    found = {}
    for device, label in labels.items():
        trimmed = (signal.between(start, end) for signal in windows.join(pieces[device]))
        found[device] = label, [signal for signal in trimmed if len(signal.values)]
    return found
