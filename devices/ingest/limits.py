"""How fast one device may send: a token bucket for each device, in each process."""

from dataclasses import dataclass, field

from django.conf import settings

_CATCH_UP_SECONDS = 120
_LONGEST_OUTAGE = 24 * 3600


@dataclass
class RateLimit:
    """Admits ``burst`` messages at once, and then ``rate`` a second."""

    burst: int
    rate: float
    _buckets: dict[str, tuple[float, float]] = field(default_factory=dict)
    _extra: float = 0.0
    _extra_until: float = 0.0

    @property
    def refusal(self) -> str:
        return f"over the rate limit of {self.burst} messages at once, then {self.rate:g} a second"

    def admits(self, username: str, now: float) -> bool:
        """Whether a device may send one more message, which is then counted."""
        most = self.burst + (self._extra if now < self._extra_until else 0)
        tokens, at = self._buckets.get(username, (most, now))
        tokens = min(most, tokens + max(0, now - at) * self.rate)
        admitted = tokens >= 1
        self._buckets[username] = (tokens - admitted, now)
        return admitted

    def allow_catch_up(self, seconds: float, now: float) -> None:
        """Allow extra messages after an outage, since what queued in the broker is not a flood."""
        extra = self._extra if now < self._extra_until else 0
        self._extra = max(extra, min(seconds, _LONGEST_OUTAGE) * self.rate)
        self._extra_until = now + _CATCH_UP_SECONDS


def configured(backlog: bool) -> tuple[int, float]:
    """The burst and the rate that the settings allow."""
    if backlog:
        return settings.ICTAL_BACKLOG_BURST, settings.ICTAL_BACKLOG_RATE
    return settings.ICTAL_LIVE_BURST, settings.ICTAL_LIVE_RATE


def may_hold_event(payload: bytes) -> bool:
    """A check that is far cheaper than parsing. JSON may spell the key with escapes."""
    return b"event" in payload.lower() or b"\\u00" in payload
