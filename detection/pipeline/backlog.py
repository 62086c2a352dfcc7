"""Analysing the backlog: windows that are old, out of order or dated in the future.

Each piece is run with new detector state, warmed up on the stored windows before it. The saved
state of the live windows is never touched.
"""

from collections import defaultdict
from datetime import timedelta

from biosignals.runner import Run
from core.transactions import brief_transaction
from detection.episodes import clips
from detection.pipeline import analysis, history, live, pending, results, routing, saved_state
from detection.pipeline.analysis import RunUpdate
from detection.pipeline.claims import Claim
from detection.pipeline.history import WARM_UP, Stretch
from detection.pipeline.pending import WaitingWindow
from detection.pipeline.saved_state import NEAR, Position, Wearer, WearerState
from detection.tuning.setups import Setup, choices_of
from devices.storage import windows

#: This much signal is analysed at a time, so that live windows never wait long for the worker.
_CHUNK = timedelta(minutes=20)
#: An event that begins this long after the backlog's windows is left for the live analysis to
#: report.
_UNRELATED_SECONDS = 30
_GIVE_UP = 4


def analyse(claim: Claim) -> None:
    """Analyse a patient's newest backlog windows together with the stored ones around them."""
    (patient_id,) = claim.patient_ids
    new_windows = pending.backlog(patient_id, _CHUNK)
    if claim.attempts > _GIVE_UP:
        live.give_up(claim, new_windows)
        return
    wearers = pending.wearers_of([patient_id])
    known = [window for window in new_windows if window.device_id in wearers]
    for_live = _just_missed(patient_id, known, wearers)
    by_device = defaultdict(list)
    for window in known:
        if window.id not in for_live:
            by_device[window.device_id, window.future].append(window)
    setups = choices_of(patient_id).running()
    updates = [
        update for own in by_device.values() for update in _run_detectors(own, wearers, setups)
    ]
    waiting_clips = clips.waiting_for(
        clips.NewWindow(*wearers[w.device_id], w.start, w.end) for w in known
    )
    with brief_transaction():
        if claim.finish():
            pending.remove({window.id for window in new_windows} - for_live)
            pending.set_backlog(for_live, backlog=False)
            results.save(updates, waiting_clips)


def _just_missed(
    patient_id: int, new_windows: list[WaitingWindow], wearers: dict[int, Wearer]
) -> set[int]:
    """Find windows that arrived only a little late.

    They go back to the live analysis, whose next verdicts may depend on them.
    """
    states = saved_state.load([patient_id])
    known = {pk: states.get(wearer) or WearerState() for pk, wearer in wearers.items()}
    near = [
        window
        for window in new_windows
        if not window.future
        and abs(known[window.device_id].head(window.device_id) - window.end.timestamp()) < NEAR
    ]
    pending.load(near)
    return {
        window.id
        for window in near
        for signal in window.signals
        if known[window.device_id].samples(window.device_id, signal.name).position(signal)
        is Position.JUST_MISSED
    }


def _run_detectors(
    new_windows: list[WaitingWindow], wearers: dict[int, Wearer], setups: list[Setup]
) -> list[RunUpdate]:
    """Run every detector that takes any signal from the device that sent these windows."""
    device, future = new_windows[0].device_id, new_windows[0].future
    start = min(window.start for window in new_windows).timestamp()
    end = max(window.end for window in new_windows).timestamp()
    signals = {
        pk: history.warm_up(Stretch(pk, start - WARM_UP, end + NEAR), future and pk == device)
        for pk, wearer in wearers.items()
        if wearer == wearers[device]
    }
    # A long signal is far cheaper to frame than its windows one by one.
    signals = {pk: windows.join(own, exactly=True) for pk, own in signals.items()}
    available = {pk: {signal.name for signal in own} for pk, own in signals.items() if own}
    updates = []
    for setup in setups:
        for own, route in routing.routes(setup.detector, available).items():
            if device in route.values():
                update = RunUpdate(wearers[device], setup, own, Run(setup.detector), since=start)
                update.signals = routing.signals_for(route, signals)
                updates.append(update)
    analysis.run_detectors(updates)
    for update in updates:
        update.events = [e for e in update.events if e.onset < end + _UNRELATED_SECONDS]
    return updates
