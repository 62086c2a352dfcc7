"""Cutting clips from the stored windows, and reading them back.

A clip is cut when it opens and when it ends. In between, whoever reads it is given the stored
windows that it still lacks.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from django.db.models import Max, QuerySet
from django.utils import timezone

from biosignals import BadInput, Recording, Signal, make_detector
from biosignals.detector import Verdict
from biosignals.files.joining import splice
from biosignals.runner import Run
from core import sql, work
from detection.episodes import nearby, post_seizure, screening
from detection.episodes.nearby import Nearby
from detection.episodes.nearby import NewWindow as NewWindow
from detection.models import Clip, ClipPart, Episode
from detection.pipeline import routing
from devices.models import Device
from devices.storage import packing, windows

#: A clip begins this long before the onset, and ends this long after the end.
MARGIN = timedelta(seconds=60)
_ROUNDING = timedelta(milliseconds=10)
#: A clip whose data has stopped short is complete after this long.
QUIET = timedelta(seconds=30)
#: A clip that is due later than this is waiting, and is not one that a worker is cutting.
_BEYOND_A_LEASE = timedelta(seconds=10)
#: Screening comes before a batch is saved, so only this many episodes may delay its alarms.
_MOST_SCREENED = 20
#: A window that was joined from short ones has the start of the first, and differs by its end.
_KEY = ("start", "end", "kinds")
_PART_KEY = ("pk", "device_number", *_KEY)

_COPY = """
INSERT INTO detection_clippart (clip_id, device_number, label, start, "end", kinds, data)
SELECT %(clip)s, device_id, %(label)s, start, "end", kinds, data FROM devices_window w
WHERE device_id = %(device)s AND start BETWEEN %(first)s AND %(last)s
    AND (start, kinds) IN (SELECT * FROM unnest(%(starts)s::timestamptz[], %(kinds)s::int[]))
ON CONFLICT DO NOTHING RETURNING 1
"""


@dataclass
class _Difference:
    """How a clip's copies of one device's windows differ from those that are stored."""

    device: Device
    lacking: list[windows.Listed]
    #: The ids of the parts whose windows have since been given a new date, or joined.
    outdated: list[int]


def keep(episode: Episode, is_new: bool = False) -> Clip:
    """Make sure that an episode has a clip which covers it. ``follow_up`` copies the samples in."""
    span = {"start": episode.onset - MARGIN, "end": episode.end + MARGIN}
    due_at = None if episode.upload_id else timezone.now()
    fresh = {**span, "due_at": due_at, "complete": not due_at}
    if created := is_new:
        clip = Clip.objects.create(episode=episode, **fresh)
    else:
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
    """The ids of the episodes that these windows call for a follow-up of.

    That is when a clip must be cut, or when the post-seizure check may find something.
    """
    now, due, screened = timezone.now(), set(), 0
    for episode, own in nearby.episodes(list(new), MARGIN, now).items():
        inside = [w for w in own if _is_inside(episode, w)]
        if not all(_can_wait(episode, window, now) for window in inside):
            due.add(episode.pk)
        elif _is_check_due(episode, own, inside, now):
            screened += 1
            has_time = screened <= _MOST_SCREENED
            if (screening.needs_check if has_time else post_seizure.is_checked)(episode.episode()):
                due.add(episode.pk)
    return due


def mark_due(episode_ids: Collection[int]) -> None:
    """Put these episodes' clips on the list of those to follow up."""
    if episode_ids:
        Clip.objects.filter(episode_id__in=episode_ids).update(due_at=timezone.now())


def cut(clip: Clip) -> tuple[bool, bool]:
    """Copy in the windows that a clip lacks. Say whether any came lately, and if it is whole."""
    lately, grew = timezone.now() - QUIET, False
    for each in _differences(clip, list(clip.parts.values_list(*_PART_KEY))):
        if each.outdated:
            clip.parts.filter(pk__in=each.outdated).delete()
        starts, kinds = [w.start for w in each.lacking], [w.kinds for w in each.lacking]
        keys = {"starts": starts, "kinds": kinds, "first": starts[0], "last": starts[-1]}
        whose = {"clip": clip.pk, "device": each.device.pk, "label": each.device.name}
        sql.run(_COPY, keys | whose)
        grew |= any(window.received_at > lately for window in each.lacking)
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


def _is_inside(episode: Nearby, window: NewWindow) -> bool:
    return window.start < episode.end + MARGIN and window.end > episode.onset - MARGIN


def _can_wait(episode: Nearby, window: NewWindow, now: datetime) -> bool:
    """Whether a live window is not a clip's last, and a cut that has yet to begin will take it."""
    is_last = window.end >= episode.end + MARGIN - _ROUNDING
    is_to_come = episode.clip_due_at is not None and episode.clip_due_at > now + _BEYOND_A_LEASE
    return is_to_come and not is_last and window.start >= now - nearby.LIVE


def _is_check_due(
    episode: Nearby, new: list[NewWindow], inside: list[NewWindow], now: datetime
) -> bool:
    """Whether to check now: for every window in the clip that could show a sign, and every 20 s."""
    if inside:
        return max(now, *(w.end for w in new)) >= episode.end + post_seizure.soonest()
    return any(post_seizure.is_check_due(episode.end, w.start, w.end) for w in new)


def _differences(
    clip: Clip, parts: list[tuple[Any, ...]], with_data: bool = False
) -> Iterator[_Difference]:
    """What a clip with these ``parts`` lacks, for each device that has more stored."""
    episode = clip.episode
    for device in Device.objects.filter(patient_id=episode.patient_id, drill=episode.drill):
        copied = {tuple(key): pk for pk, number, *key in parts if number == device.pk}
        span = device.pk, clip.start, clip.end
        stored = {w[: len(_KEY)]: w for w in windows.listed(*span, with_data=with_data)}
        if not (lacking := [window for key, window in stored.items() if key not in copied]):
            continue
        # A part that lies among the stored windows, but is none of them, was moved or joined.
        first = min(stored)[0]
        if unlisted := {key for key in copied.keys() - stored if first <= key[0] < clip.end}:
            unlisted -= set(windows.overlapping(*span).values_list(*_KEY))
        yield _Difference(device, lacking, [copied[key] for key in unlisted])


def _parts(clip: Clip) -> list[ClipPart]:
    """A clip's parts in order, with unsaved ones for the windows that are yet to be copied."""
    parts = list(_within(clip))
    if clip.due_at:
        keys = [(p.pk, p.device_number, p.start, p.end, p.kinds) for p in parts]
        for each in _differences(clip, keys, with_data=True):
            whose = {"device_number": each.device.pk, "label": each.device.name}
            parts = [part for part in parts if part.pk not in each.outdated]
            parts += [ClipPart(**whose, start=w.start, data=w.data) for w in each.lacking]
    return sorted(parts, key=lambda part: (part.device_number, part.start))


def _within(clip: Clip) -> QuerySet[ClipPart]:
    return clip.parts.filter(end__gte=clip.start, start__lte=clip.end)


def _read(clip: Clip) -> dict[int, tuple[str, list[Signal]]]:
    labels: dict[int, str] = {}
    pieces: dict[int, list[Signal]] = defaultdict(list)
    for part in _parts(clip):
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
