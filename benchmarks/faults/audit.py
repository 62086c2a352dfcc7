"""After the last fault: what the database and the phones hold, against what the wearers sent."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, fields

from benchmarks.faults.stack import TIMEOUT_SECONDS, ProxiedStack, until
from benchmarks.faults.wearers import Wearer
from operations.standin import Call
from operations.standin.modem import ModemCall, ModemText

_UNFINISHED = """
SELECT 1 FROM devices_pendingwindow UNION ALL SELECT 1 FROM devices_pendingbatch
UNION ALL SELECT 1 FROM devices_deferredmessage
UNION ALL SELECT 1 FROM detection_cue WHERE handled_at IS NULL
UNION ALL SELECT 1 FROM alerts_delivery WHERE due_at < now() + interval '1 minute' LIMIT 1
"""
_EPISODES = """
SELECT e.patient_id,
    (SELECT count(*) FROM alerts_alert WHERE episode_id = e.id),
    EXISTS (
        SELECT FROM alerts_response r JOIN alerts_alert a ON a.id = r.alert_id
        WHERE a.episode_id = e.id AND r.contact_id IS NOT NULL
    ),
    EXISTS (SELECT FROM detection_clip WHERE episode_id = e.id)
FROM detection_episode e
"""
_DELIVERIES = """
SELECT id, alert_id, topic, response_id, contact_id, channel, turn FROM alerts_delivery
"""
#: The modem's process records each message before it sends another.
_BY_MODEM = """
SELECT id FROM alerts_delivery
WHERE carrier = 'modem' AND channel = %s AND address = %s AND sent_at >= to_timestamp(%s)
ORDER BY sent_at LIMIT 1
"""


@dataclass
class Audit:
    """Counts over the whole run."""

    seizures: int = 0
    episodes: int = 0
    answered: int = 0
    sent: int = 0
    stored: int = 0
    messages: Counter[str] = field(default_factory=Counter)
    duplicates: Counter[str] = field(default_factory=Counter)
    violations: list[str] = field(default_factory=list)

    def __add__(self, other: "Audit") -> "Audit":
        return Audit(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def audit(stack: ProxiedStack, wearers: Sequence[Wearer]) -> Audit:
    found = Audit(seizures=len(wearers))
    if not until(lambda: all(wearer.client.flush(1) for wearer in wearers), TIMEOUT_SECONDS):
        found.violations.append("some windows never got their receipt")
    if not until(lambda: not stack.query(_UNFINISHED), every=0.5):
        found.violations.append("some work was never done")
    _check_windows(stack, wearers, found)
    _check_episodes(stack, wearers, found)
    _count_messages(stack, found)
    return found


def _check_windows(stack: ProxiedStack, wearers: Sequence[Wearer], found: Audit) -> None:
    stored = defaultdict(list)
    for device, start in stack.query("SELECT device_id, start FROM devices_window ORDER BY start"):
        stored[device].append(start.timestamp())
    for wearer in wearers:
        own = stored[wearer.device]
        found.sent, found.stored = found.sent + len(wearer.sent), found.stored + len(own)
        if own != wearer.sent:
            lost = len(set(wearer.sent) - set(own))
            extra = len(own) - len(wearer.sent) + lost
            found.violations.append(f"patient {wearer.patient}: {lost} windows lost, {extra} extra")


def _check_episodes(stack: ProxiedStack, wearers: Sequence[Wearer], found: Audit) -> None:
    episodes = defaultdict(list)
    for patient, *facts in stack.query(_EPISODES):
        episodes[patient].append(facts)
    for wearer in wearers:
        own = episodes[wearer.patient]
        found.episodes += len(own)
        if len(own) != 1:
            found.violations.append(f"patient {wearer.patient}: {len(own)} episodes")
            continue
        [(alerts, answered, has_clip)] = own
        found.answered += answered
        wrong = {
            f"{alerts} alerts": alerts != 1,
            "no answer": not answered,
            "no clip": not has_clip,
        }
        found.violations += [f"patient {wearer.patient}: {what}" for what in wrong if wrong[what]]


def _count_messages(stack: ProxiedStack, found: Audit) -> None:
    """A duplicate repeats a message to one contact, by the same channel and in the same round."""
    purpose_of = {pk: tuple(purpose) for pk, *purpose in stack.query(_DELIVERIES)}
    told = set()
    by_modem = [*stack.modem.calls(), *stack.modem.texts()] if stack.modem else []
    for message in (*stack.twilio.calls(), *stack.twilio.texts(), *by_modem):
        kind = "calls" if isinstance(message, Call | ModemCall) else "texts"
        if isinstance(message, ModemCall | ModemText):
            channel = "voice" if kind == "calls" else "sms"
            rows = stack.query(_BY_MODEM, channel, message.to, message.at)
            purpose = purpose_of.get(rows[0][0]) if rows else None
            found.messages["by modem"] += 1
        else:
            purpose = purpose_of.get(int(message.callback.rstrip("/").rpartition("/")[2]))
        if purpose is None:
            found.violations.append(f"one of the {kind} to {message.to} is not on record")
        found.messages[kind] += 1
        found.duplicates[kind] += purpose in told
        told.add(purpose)
