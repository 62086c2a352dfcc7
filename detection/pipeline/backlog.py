"""The late lane: backlog, out-of-order and future-dated windows, run with throwaway state."""

from collections import defaultdict
from datetime import timedelta

from biosignals.runner import Run
from core.transactions import brief_transaction
from detection.episodes import clips
from detection.pipeline import analysis, history, live, pending, routing, saved_state
from detection.pipeline.analysis import Feed
from detection.pipeline.claims import Claim
from detection.pipeline.history import WARM_UP, Stretch
from detection.pipeline.pending import Arrival, Source
from detection.pipeline.saved_state import NEAR, Memory, Place
from detection.tuning.setups import Setup, choices_of

#: So much signal at a time, which keeps a worker from live windows only for a moment.
_CHUNK = timedelta(minutes=10)
#: An event that begins this many seconds after the late windows owes nothing to them.
_UNRELATED = 30
_GIVE_UP = 4


def analyse(claim: Claim) -> None:
    """Analyse a patient's newest late windows together with the stored ones around them."""
    (patient_id,) = claim.patient_ids
    arrivals = pending.late(patient_id, _CHUNK)
    if claim.attempts > _GIVE_UP:
        live.give_up(claim, arrivals)
        return
    sources = pending.sources([patient_id])
    known = [arrival for arrival in arrivals if arrival.device_id in sources]
    for_live = _just_missed(patient_id, known, sources)
    by_device = defaultdict(list)
    for arrival in known:
        if arrival.id not in for_live:
            by_device[arrival.device_id].append(arrival)
    setups = choices_of(patient_id).running()
    feeds = [feed for own in by_device.values() for feed in _judged(own, sources, setups)]
    waiting_clips = clips.waiting_for(
        clips.NewWindow(patient_id, source.drill, a.device_id, a.start, a.end, _offset(a, source))
        for a in known
        for source in [sources[a.device_id]]
    )
    with brief_transaction():
        if claim.settle():
            pending.strike({arrival.id for arrival in arrivals} - for_live)
            pending.hand_over(for_live, backlog=False)
            live.save_results(feeds, waiting_clips)


def _just_missed(patient_id: int, arrivals: list[Arrival], sources: dict[int, Source]) -> set[int]:
    """Windows that the live state has only just passed over, and must be rebuilt with."""
    memories = saved_state.load([patient_id])
    known = {pk: memories.get(source[:2]) or Memory() for pk, source in sources.items()}
    near = [
        arrival
        for arrival in arrivals
        if not arrival.future
        and abs(known[arrival.device_id].head(arrival.device_id) - arrival.end.timestamp()) < NEAR
    ]
    pending.load(near)
    return {
        arrival.id
        for arrival in near
        for signal in arrival.signals
        if known[arrival.device_id].track(arrival.device_id, signal.name).place(signal)
        is Place.JUST_MISSED
    }


def _offset(arrival: Arrival, source: Source) -> float:
    """A window dated after its own arrival is taken to have ended as it arrived."""
    ahead = (arrival.end - arrival.received_at).total_seconds()
    return max(source.clock_offset, ahead) if arrival.future else source.clock_offset


def _judged(arrivals: list[Arrival], sources: dict[int, Source], setups: list[Setup]) -> list[Feed]:
    """The feeds of every run that takes anything from the device that sent ``arrivals``."""
    last = max(arrivals, key=lambda arrival: arrival.end)
    device, wearer = last.device_id, sources[last.device_id][:2]
    offsets = {pk: source.clock_offset for pk, source in sources.items() if source[:2] == wearer}
    offsets[device] = _offset(last, sources[device])
    start = min(arrival.start for arrival in arrivals).timestamp() - offsets[device]
    end = last.end.timestamp() - offsets[device]
    signals = {
        pk: history.warm_up(Stretch(pk, start + offset - WARM_UP, end + offset + NEAR))
        for pk, offset in offsets.items()
    }
    offer = {pk: {signal.name for signal in own} for pk, own in signals.items() if own}
    feeds = []
    for setup in setups:
        for own, route in routing.routes(setup.detector, offer).items():
            if device in route.values():
                feed = Feed(wearer, setup, own, offsets[own], Run(setup.detector))
                feed.signals = routing.signals_for(own, route, signals, offsets)
                feed.since = start + offsets[own]
                feeds.append(feed)
    analysis.judge(feeds)
    for feed in feeds:
        feed.events = [e for e in feed.events if e.onset - feed.clock_offset < end + _UNRELATED]
    return feeds
