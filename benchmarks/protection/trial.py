"""Running cases side by side on one clock, and judging whether each kept the promise."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from math import inf

from alerts.models import Alert, ChannelName, Delivery
from benchmarks.protection import server
from benchmarks.protection.cases import Case
from benchmarks.protection.stream import AFTER
from detection.models import Episode
from devices.ingest.entries import Arrival
from devices.models import Device, Refusal
from patients import protection
from patients.models import Fault, Patient
from patients.protection import State

#: The time of the first round's convulsions.
NIGHT = datetime(2030, 3, 5, 3, tzinfo=UTC).timestamp()
#: A multiple of every coarse clock's step, so that a case runs alike in whichever round it is.
ROUND_SECONDS = 2 * 86_400


@dataclass
class Result:
    """What happened in one case. Times are seconds from the onset."""

    case: Case
    device: Device
    onset: float
    done: list[str]
    story: list[tuple[float, str]] = field(default_factory=list)
    state: str = ""
    #: Whether the contact's latest news is that the patient is unprotected.
    told: bool = False
    ever_told: bool = False
    #: Whether both the status and the contact's latest news said so as the convulsion began.
    warned: bool = False
    rang_at: float | None = None
    rang_early: bool = False

    @property
    def failure(self) -> str:
        """How the promise was broken, or "" if it was kept."""
        if self.rang_at is None and not self.warned:
            return "missed, with no warning"
        if self.case.harmless and self.ever_told:
            return "harmless, but reported as unprotected"
        if self.case.harmless and self.rang_early:
            return "harmless, but rang before the convulsion"
        return ""

    def is_settled(self, now: float) -> bool:
        return self.rang_at is not None or (self.warned and now > self.onset)

    def note(self, at: float, what: str) -> None:
        self.story.append((at - self.onset, what))

    def __str__(self) -> str:
        case = self.case
        lines = [
            f"Case {case.number} of seed {case.seed}: {self.failure or 'passed'}",
            f"  Sends {case.wearable}. Connects at {case.connects} s, and from {case.began} s:",
            *(f"    {change}" for change in self.done),
        ]
        story = sorted([*self.story, (0, "THE CONVULSION BEGINS")], key=lambda line: line[0])
        return "\n".join(lines + [f"  {at:7.1f} s  {what}" for at, what in story])


def run(cases: Sequence[Case], step: float, round_number: int = 0) -> list[Result]:
    """Run cases in an empty database. The clock moves by ``step``, which must divide 5 s."""
    check = NIGHT + round_number * ROUND_SECONDS
    devices = server.enroll(f"Case {case.number}" for case in cases)
    results, arrivals = {}, []
    for case, device in zip(cases, devices, strict=True):
        messages, done = case.play(onset := check + case.phase)
        results[device.patient_id] = Result(case, device, onset, done)
        arrivals += [
            Arrival(device.username, m.payload(), onset + m.arrives, m.backlog) for m in messages
        ]
    waiting = deque(sorted(arrivals, key=lambda arrival: arrival.at))
    start = check + min(case.connects for case in cases) // server.CHECK_EVERY * server.CHECK_EVERY
    observer = _Observer(dict(results))
    with server.running(start) as ictal:
        while observer.open and (now := ictal.now + step) <= check + AFTER:
            batch = []
            while waiting and waiting[0].at <= now:
                batch.append(waiting.popleft())
            # Ingest leaves out the messages of cases that have ended, whose devices are gone.
            ictal.advance(now, batch)
            if now % server.CHECK_EVERY == 0:
                observer.look(now)
    observer.end(list(observer.open))
    return list(results.values())


class _Observer:
    """Notes each patient's status, and what Twilio has accepted for their contact."""

    def __init__(self, results: dict[int, Result]) -> None:
        #: The cases that are still running, by patient id.
        self.open = results
        self._seen_until = datetime.fromtimestamp(0, UTC)

    def look(self, now: float) -> None:
        patients = [result.device.patient for result in self.open.values()]
        for pk, status in protection.statuses(patients).items():
            if (result := self.open[pk]).state != status.state:
                result.state = status.state
                result.note(now, f"status: {status.state}. {status.reason}")
        sent = Delivery.objects.filter(sent_at__gt=self._seen_until).select_related("alert__fault")
        for delivery in sent.order_by("sent_at", "pk"):
            self._seen_until = delivery.sent_at
            self._hear(self.open[delivery.alert.patient_id], delivery)
        for result in self.open.values():
            if now <= result.onset:
                result.warned = result.told and result.state == State.UNPROTECTED
        # Following a seizure to its end would cost five times as much as all that comes before.
        self.end([pk for pk, result in self.open.items() if result.is_settled(now)])

    def _hear(self, result: Result, delivery: Delivery) -> None:
        at, kind = delivery.sent_at.timestamp(), delivery.alert.kind
        result.note(at, f"{delivery.channel} ({kind}, {delivery.topic}): {delivery.body[:160]}")
        unprotected = result.state == State.UNPROTECTED
        if kind == Alert.Kind.FAULT and delivery.topic == Delivery.Topic.ALL_CLEAR:
            result.told &= unprotected
        elif kind == Alert.Kind.FAULT:
            fault = delivery.alert.fault
            # One notice of an unreliable link stands in for those of each time that it drops.
            if fault.severity == Fault.Severity.UNPROTECTED or fault.kind == "link":
                result.told = result.ever_told = True
        elif kind in Alert.EMERGENCIES and delivery.channel == ChannelName.VOICE:
            if at < result.onset:
                result.rang_early = True
            else:
                result.rang_at = min(result.rang_at or inf, at - result.onset)

    def end(self, ids: list[int]) -> None:
        """Add these patients' faults, episodes and refusals to their stories, and erase them."""
        if not ids:
            return
        for fault in Fault.objects.filter(patient__in=ids):
            result = self.open[fault.patient_id]
            opened = f"fault {fault.kind} opens, {fault.severity}: {fault.detail}"
            result.note(fault.opened_at.timestamp(), opened)
            if fault.closed_at:
                result.note(fault.closed_at.timestamp(), f"fault {fault.kind} closes")
        for episode in Episode.objects.filter(patient__in=ids):
            result = self.open[episode.patient_id]
            onset, end = (at.timestamp() - result.onset for at in (episode.onset, episode.end))
            found = f"episode, dated {onset:.0f} to {end:.0f} s: {episode.reason}"
            result.note(episode.created_at.timestamp(), found)
        for refusal in Refusal.objects.filter(device__patient__in=ids).select_related("device"):
            refused = f"refused {refusal.count} times until now: {refusal.reason}"
            self.open[refusal.device.patient_id].note(refusal.at.timestamp(), refused)
        Patient.objects.filter(pk__in=ids).delete()
        for pk in ids:
            del self.open[pk]
