"""A cheap first look that tells when the post-seizure check would find nothing.

The check itself reads up to twelve minutes of windows every 20 s. This keeps its place in memory
and reads only what is new. That memory is only a cache: each look makes sure that the windows
behind it are still the same, and otherwise starts again. In any doubt the answer is to check.
"""

import logging
from collections import defaultdict
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from math import inf
from typing import Any, NamedTuple

from django.conf import settings

from biosignals import Signal
from biosignals.detector import Detector
from biosignals.detectors.vitals import AFTERMATH_SECONDS, Vitals
from biosignals.runner import Run
from core import sql
from core.times import to_datetime
from core.transactions import isolated
from detection.episodes import post_seizure
from detection.models import Cue, Episode
from detection.pipeline import routing
from detection.tuning.setups import Choices, Mode
from devices import wire
from devices.storage import packing, windows

log = logging.getLogger(__name__)

#: A signal that lags by up to this many seconds is waited for, before the others are left behind.
_LONGEST_LAG = 60
#: Windows may overlap by this many seconds without making a look start again.
_JITTER = 1
#: The next look should come within this many seconds of data.
_NEXT_LOOK = post_seizure.CHECK_SECONDS + 10
_MOST_REMEMBERED = 5000

# The first row is about the episode, and each of the others is a window. A window's mark is a
# number that changes with its device, times or signals.
_LOOK = """
WITH stored AS (
    SELECT w.*, (1000 * (date_part('epoch', start) + date_part('epoch', "end")))::bigint
        + w.kinds + w.device_id AS mark
    FROM devices_device device, LATERAL (
        SELECT device_id, start, "end", kinds, future, received_at, data FROM devices_window
        WHERE device_id = device.id AND start >= %(earliest)s AND start < %(end)s
            AND start >= %(start)s - device.longest_window * interval '1 second'
            AND "end" > %(start)s AND kinds & %(kinds)s > 0 OFFSET 0
    ) w
    WHERE device.patient_id = %(patient)s AND device.drill = %(drill)s
)
SELECT json_build_array(
    (SELECT coalesce(json_agg(json_build_array(kind, at)), '[]') FROM detection_cue
     WHERE episode_id = %(episode)s AND kind <> 'detected'),
    (SELECT json_build_array(mode, parameters) FROM detection_detectorsetting
     WHERE patient_id = %(patient)s AND detector = %(detector)s)
), (SELECT coalesce(sum(mark), 0)::bigint FROM stored WHERE start < %(settled)s),
    NULL::bigint AS device_id, NULL AS start, NULL, NULL, NULL, NULL, NULL
UNION ALL SELECT NULL, mark, device_id, start, "end", kinds, future, received_at, data
FROM stored WHERE "end" > %(wanted)s
ORDER BY start NULLS FIRST
"""


class _Stored(NamedTuple):
    mark: int
    device_id: int
    window: windows.Listed


@dataclass
class _Progress:
    """How far one episode's windows have been found to show nothing. Times are Unix seconds."""

    span: tuple[datetime, datetime]
    #: The runs have had every sample that ends by this time.
    settled: float = 0
    #: The sum of the marks of the windows that start before that.
    marks: int = 0
    #: Where each device's signals end, by its id and their names.
    ends: dict[int, dict[str, float]] = field(default_factory=lambda: defaultdict(dict))
    vitals: Detector[Any] | None = None
    routes: dict[int, routing.Sources] = field(default_factory=dict)
    runs: dict[int, Run] = field(default_factory=dict)
    has_moved: bool = False

    @property
    def latest(self) -> float:
        return max((end for own in self.ends.values() for end in own.values()), default=0)


_remembered: dict[int, _Progress] = {}


def needs_check(episode: Episode) -> bool:
    """False only if the check would find no sign. Call it outside a transaction."""
    with isolated(log, "Episode %s could not be screened, so it is checked", episode.pk):
        return _may_show_signs(episode)
    return True


def _may_show_signs(episode: Episode) -> bool:
    if not post_seizure.is_checked(episode):
        return False
    span = post_seizure.span(episode)
    progress = _remembered.pop(episode.pk, None)
    found = _look(episode, progress) if progress and progress.span == span else None
    if found is None:
        found = _look(episode, progress := _Progress(span))
    if found is False and progress:
        _remembered[episode.pk] = progress
        if len(_remembered) > _MOST_REMEMBERED:
            del _remembered[next(iter(_remembered))]
    return found is not False


def _look(episode: Episode, progress: _Progress) -> bool | None:
    """Whether there may be a sign. None if ``progress`` is out of date."""
    ended, is_first = episode.end.timestamp(), not progress.settled
    still_from = ended + settings.ICTAL_STILL_SECONDS - 0.01
    # Stillness is judged from the end each time, but only in the minute or two when it can show.
    reads_motion = is_first or (
        not progress.has_moved and progress.latest + _NEXT_LOOK >= still_from
    )
    wanted = min(progress.settled, ended if reads_motion else inf) - _JITTER
    kinds, vitals, marks, stored = _read(episode, progress, wanted)
    if marks != progress.marks:
        return None
    if not kinds or not stored:
        return False if is_first or not kinds else None
    if any(each.window.is_doubtful for each in stored):
        return True
    signals = _unpack(stored, progress)
    routes = routing.routes(vitals, progress.ends) if vitals else {}
    if not is_first and (vitals is not progress.vitals or routes != progress.routes):
        return None
    since, until = progress.settled, _next_settled(progress)
    progress.vitals, progress.routes, progress.settled = vitals, routes, until
    progress.marks += sum(s.mark for s in stored if _is_between(s.window.start, since, until))
    if Cue.Kind.STILL in kinds and not progress.has_moved and progress.latest >= still_from:
        if not reads_motion or post_seizure.stillness(episode, signals.values()):
            return True
        progress.has_moved = until >= ended + post_seizure.stillness_decided_after()
    return any(_may_alarm(progress, device, signals, since, ended) for device in routes)


def _read(
    episode: Episode, progress: _Progress, wanted: float
) -> tuple[set[str], Detector[Any] | None, int, list[_Stored]]:
    """The kinds looked for, ``vitals`` if it is needed, the old marks, and the wanted windows."""
    start, end = progress.span
    parameters = {
        "episode": episode.pk,
        "patient": episode.patient_id,
        "drill": episode.drill,
        "detector": Vitals.name,
        "kinds": wire.kinds_of(post_seizure.READ),
        "earliest": start - timedelta(days=1),
        "start": start,
        "end": end,
        "settled": to_datetime(progress.settled),
        "wanted": to_datetime(wanted),
    }
    ((cues, setting), marks, *_), *rows = sql.run(_LOOK, parameters)
    kinds = post_seizure.looked_for(episode, [(k, datetime.fromisoformat(at)) for k, at in cues])
    choices = Choices(*({Vitals.name: each} for each in setting or ()))
    if choices.mode(Vitals.name) == Mode.OFF:
        kinds.discard(Cue.Kind.POOR_VITALS)
    vitals = choices.setup(Vitals.name).detector if Cue.Kind.POOR_VITALS in kinds else None
    stored = [_Stored(mark, device, windows.Listed(*rest)) for _, mark, device, *rest in rows]
    return kinds, vitals, marks, stored


def _unpack(stored: list[_Stored], progress: _Progress) -> dict[int, list[Signal]]:
    """Each device's signals, as the check reads them. Notes where they end."""
    first, last = (at.timestamp() for at in progress.span)
    pieces = defaultdict(list)
    for each in stored:
        for whole in packing.unpack(each.window.data):
            if whole.name in post_seizure.READ and len((part := whole.between(first, last)).values):
                pieces[each.device_id].append(part)
    signals = {device: windows.join(own) for device, own in sorted(pieces.items())}
    for device, own in signals.items():
        ends = progress.ends[device]
        for signal in own:
            ends[signal.name] = max(signal.end, ends.get(signal.name, 0))
    return signals


def _next_settled(progress: _Progress) -> float:
    """A time before which no more samples are expected."""
    ends = (end for own in progress.ends.values() for end in own.values())
    return max(progress.settled, progress.latest - _LONGEST_LAG, min(ends, default=0) - _JITTER)


def _is_between(at: datetime, since: float, until: float) -> bool:
    # These are rounded just as the statement's are.
    return to_datetime(since) <= at < to_datetime(until)


def _may_alarm(
    progress: _Progress, device: int, signals: dict[int, list[Signal]], since: float, ended: float
) -> bool:
    """Feed one run of ``vitals`` its new samples, and say whether it alarms."""
    vitals, sources = progress.vitals, progress.routes[device]
    assert vitals
    # Which of two signals of one sensor is used depends on how they are cut into pieces.
    if any(len(sources.keys() & set(group)) > 1 for group in (*vitals.needs, *vitals.uses)):
        return True
    own = routing.signals_for(sources, signals)
    run = progress.runs.setdefault(device, Run(vitals, state={"convulsed": ended}))
    verdicts = run.feed(_ending(signal, since, progress.settled) for signal in own)
    # A signal that lags may yet bring samples from before these, so they go to a copy of the run.
    copy = Run.loads(vitals, run.dumps())
    assert copy
    verdicts += copy.feed(_ending(signal, progress.settled, signal.end + 1) for signal in own)
    return any(0 < verdict.time - ended <= AFTERMATH_SECONDS for verdict in verdicts)


def _ending(signal: Signal, after: float, until: float) -> Signal:
    """The samples that end between two times. Cut so, all signals' frames stay in time order."""
    lead = 1 / signal.hz - 1e-3
    return signal.between(after - lead, until - lead)
