"""The live lane: many patients' newest windows in one batch, saved in one transaction."""

import logging
from collections import defaultdict
from collections.abc import Collection
from datetime import datetime, timedelta

from django.utils import timezone

from biosignals.detector import Level
from core.transactions import brief_transaction
from detection.episodes import buzzers, clips, detections
from detection.pipeline import analysis, failures, history, pending, saved_state
from detection.pipeline.claims import SUSPECT, Claim
from detection.pipeline.ordering import WAIT, Turn
from detection.pipeline.pending import Arrival
from detection.pipeline.saved_state import Memory, Wearer
from detection.tuning.setups import choices_of, running_by_patient

log = logging.getLogger(__name__)

_BATCH_WINDOWS, _FEWEST_EACH, _MOST_EACH = 2000, 4, 120
#: After this many attempts windows are taken one by one, and after that many one is given up.
_ONE_BY_ONE, _GIVE_UP = SUSPECT + 1, SUSPECT + 4
#: A buzzer is for now: a verdict older than this many seconds does not sound it.
_RECENT = 300
_BEHIND = timedelta(seconds=1)


def analyse(claim: Claim) -> None:
    """Run the claimed patients' detectors on their live windows, and save what they find."""
    careful = claim.attempts > _ONE_BY_ONE
    each = min(max(_BATCH_WINDOWS // len(claim.patient_ids), _FEWEST_EACH), _MOST_EACH)
    arrivals = pending.live(claim.patient_ids, each)
    attempts = _ONE_BY_ONE if careful and len(arrivals) > 1 else 0
    if careful:
        arrivals = arrivals[:1]
    if claim.attempts > _GIVE_UP:
        give_up(claim, arrivals, _ONE_BY_ONE)
        return
    pending.load(arrivals)
    turns = _turns(claim.patient_ids, arrivals, timezone.now(), careful)
    sounding = {turn.wearer for turn in turns if _level(turn)[0]}
    # Stored windows may hold whatever made the earlier attempts fail.
    _prepare(turns, use_history=not careful, alerting_only=_overloaded(claim, arrivals))
    analysis.judge(feed for turn in turns for feed in turn.feeds)
    for turn in turns:
        turn.remember()
    for turn in _commit(claim, arrivals, turns, attempts):
        _sound(turn, turn.wearer in sounding)


def give_up(claim: Claim, arrivals: Collection[Arrival], attempts: int = 0) -> None:
    """Pass over windows that keep bringing the worker down. They stay stored."""
    with brief_transaction():
        for patient_id in claim.settle(attempts):
            log.error("Passed over %s windows of patient %s", len(arrivals), patient_id)
            pending.strike([arrival.id for arrival in arrivals])
            failures.note({(patient_id, failures.EVERY): "some windows could not be analysed"})


def _overloaded(claim: Claim, arrivals: list[Arrival]) -> bool:
    """Whether so much is waiting that silent detectors must give way to those that alert."""
    if not claim.full or not arrivals:
        return False
    waited = timezone.now() - arrivals[len(arrivals) // 2].received_at
    if waited > _BEHIND:
        message = "Detection is %.1f s behind: silent detectors sit out %d windows"
        log.warning(message, waited.total_seconds(), len(arrivals))
    return waited > _BEHIND


def _turns(
    patient_ids: list[int], arrivals: list[Arrival], now: datetime, impatient: bool
) -> list[Turn]:
    sources, memories = pending.sources(patient_ids), saved_state.load(patient_ids)
    setups = running_by_patient(patient_ids)
    offsets: dict[Wearer, dict[int, float]] = defaultdict(dict)
    for device, source in sources.items():
        offsets[source.patient_id, source.drill][device] = source.clock_offset
    turns: dict[Wearer, Turn] = {}
    for arrival in arrivals:
        if arrival.device_id in sources:  # else it has been deleted since
            wearer = sources[arrival.device_id][:2]
            if wearer not in turns:
                known = memories.get(wearer) or Memory()
                at = now + WAIT if impatient else now
                own = choices_of(wearer[0]).running(drill=True) if wearer[1] else setups[wearer[0]]
                turns[wearer] = Turn(wearer, known, own, offsets[wearer], at)
            turns[wearer].arrivals.append(arrival)
    return list(turns.values())


def _prepare(turns: list[Turn], use_history: bool, alerting_only: bool) -> None:
    gaps = [turn.begin() for turn in turns]
    filled = history.with_windows([gap for own in gaps for gap in own if use_history])
    for turn, own in zip(turns, gaps, strict=True):
        turn.take([gap for gap in own if gap in filled])
        turn.plan(alerting_only)
    wanted = {s for turn in turns for _, _, stretches in turn.warm_ups for s in stretches}
    if use_history and (stored := history.with_windows(wanted)):
        for turn in turns:
            turn.warm_up(stored)


def _commit(claim: Claim, arrivals: list[Arrival], turns: list[Turn], attempts: int) -> list[Turn]:
    """Save the work of the patients whose lease still holds, and return their turns."""
    states = {turn.wearer: turn.memory.dumps() for turn in turns}
    waiting_clips = clips.waiting_for(
        clips.NewWindow(*turn.wearer, a.device_id, a.start, a.end, turn.offsets[a.device_id])
        for turn in turns
        for a in turn.arrivals
    )
    with brief_transaction():
        ours = claim.settle(attempts)
        turns = [turn for turn in turns if turn.wearer[0] in ours]
        saved_state.save({turn.wearer: states[turn.wearer] for turn in turns})
        late = {pk for turn in turns for pk in turn.late}
        held = {pk for turn in turns for pk in turn.held} - late
        pending.strike({a.id for a in arrivals if a.patient_id in ours} - late - held)
        pending.hand_over(late, backlog=True)
        pending.hold(held, WAIT)
        save_results([feed for turn in turns for feed in turn.feeds], waiting_clips)
    return turns


def save_results(feeds: list[analysis.Feed], waiting_clips: Collection[int]) -> None:
    """Record what feeds found and which of them failed, inside the lane's transaction."""
    detections.record([finding for feed in feeds if feed.events for finding in feed.findings()])
    failed = [feed for feed in feeds if feed.error and not feed.wearer[1] and not feed.setup.trial]
    failures.note({(f.wearer[0], f.setup.detector.name): f.error for f in failed})
    clips.wake(waiting_clips)


def _level(turn: Turn) -> tuple[int, str]:
    """The highest level that the wearer's alerting detectors are at, with its reason."""
    alerting = {setup.key for setup in turn.setups if not setup.silent}
    recent = turn.now.timestamp() - _RECENT
    levels = (
        (run.level, run.reason)
        for (key, device), run in turn.memory.runs.items()
        if run.level and key in alerting and run.at - turn.offsets.get(device, 0) > recent
    )
    return max(levels, default=(Level.OK, ""))


def _sound(turn: Turn, was_sounding: bool) -> None:
    level, reason = _level(turn)
    recent = turn.now.timestamp() - _RECENT
    passed = [
        event.reason
        for feed in turn.feeds
        for event in feed.events
        if not feed.setup.silent and event.end - feed.clock_offset > recent
    ]
    if passed and not level:  # the alarm began and ended within this batch
        buzzers.sound(*turn.wearer, Level.ALARM, passed[-1], buzzers.BRIEFLY)
    elif level or was_sounding:
        buzzers.sound(*turn.wearer, Level(level), reason)
