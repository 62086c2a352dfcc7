"""One board's feed values as messages in the wire format, and what goes back to it."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import inf, isfinite
from typing import Any, TypedDict

from biosignals.errors import BadInput
from devices.adafruit import mapping, protocol
from devices.adafruit.mapping import AXES, Use, Uses

Message = dict[str, Any]

#: Two readings of one feed are dated at least this many seconds apart.
_STEP = 0.01
#: A board that repeats a switch's position does so at least this often, in seconds.
_SLOWEST = 60.0
#: No skin is this hot in °C, or this cold in °F.
_FAHRENHEIT_FROM = 55
#: Ictal publishes to the usual feed names in at most this many groups, the default group included.
_GROUPS = 5


@dataclass(frozen=True)
class Value:
    """One feed's value, and when it arrived."""

    name: str
    text: str
    at: float


class HeardFeed(TypedDict, total=False):
    """What ``Device.heard_feeds`` stores of a feed. With no value yet, it has only a name."""

    name: str
    value: str
    at: float
    #: The usual number of seconds between its values.
    every: float | None
    #: For one axis of motion, its name and a reading that is waiting for the other two.
    axis: list[Any]


class Board:
    """One board. ``heard`` is its ``Device.heard_feeds``, which this class updates in place."""

    def __init__(self, feeds: Mapping[str, str], heard: dict[str, HeardFeed]) -> None:
        self.heard = heard
        self._names, self._uses = list(feeds), Uses(feeds)

    def read(self, values: Sequence[Value]) -> list[Message | BadInput | None]:
        """For each value, in order of arrival: its message, its refusal, or nothing."""
        results: list[Message | BadInput | None] = []
        behind = Counter(keys := [protocol.key_of(value.name) for value in values])
        last_at = {key: value.at for key, value in zip(keys, values, strict=True)}
        for key, value in zip(keys, values, strict=True):
            behind[key] -= 1
            before = self.heard.get(key, {})
            try:
                use = self._uses.of(key)
                is_reading = use is not None and use.kind in mapping.SIGNALS
                self._note(key, value, last_at[key], behind[key] if is_reading else 0)
                results.append(self._message(key, use, before))
            except BadInput as error:
                results.append(error)
        return results

    def answer(self, topic: protocol.Topic, state: str) -> dict[str, str]:
        """What a ``/get`` asks for: the last values of a feed or a group, by name."""
        if not topic.is_group and (key := protocol.key_of(topic.name)) not in self.heard:
            # The name is remembered, so that messages to the board spell it as the board does.
            self._remember(key, {"name": topic.name})
        known = {feed["name"]: feed["value"] for feed in self.heard.values() if "value" in feed}
        known |= self.state_values(state) | self.learn_values(on=False)
        by_key = {protocol.key_of(name): (name, value) for name, value in known.items()}
        return dict(pair for key, pair in by_key.items() if topic.holds(key))

    def state_values(self, state: str) -> dict[str, str]:
        """The feeds that carry the alarm state, by name."""
        return {
            name: state if use.kind == "state" else use.on if state == "alarm" else use.off
            for name, use in self._outgoing()
            if use.kind != "learn"
        }

    def learn_values(self, on: bool) -> dict[str, str]:
        """The feeds that ask the board to take its own resting levels, by name."""
        return {n: use.on if on else use.off for n, use in self._outgoing() if use.kind == "learn"}

    def _outgoing(self) -> Iterator[tuple[str, Use]]:
        """The feeds to send to.

        Ictal cannot see a board's subscriptions, so it adds usual names.
        """
        names = [*self._names, *(feed["name"] for feed in self.heard.values())]
        groups = sorted({"", *("".join(name.rpartition(".")[:2]) for name in names)})[:_GROUPS]
        bare = {*mapping.OUTGOING, "buzzer", *(name for name in self._names if "." not in name)}
        for name in sorted({*names, *(group + name for group in groups for name in bare)}):
            if (use := self._uses.of(protocol.key_of(name))) and use.kind in mapping.OUTGOING:
                yield name, use

    def _note(self, key: str, value: Value, last_at: float, behind: int) -> None:
        """Date a value. Readings that an outage delivers together are spread back at their pace."""
        before = self.heard.get(key, {})
        previous, every = before.get("at", -inf), before.get("every")
        spacing = min(every or 1.0, (last_at - previous) / (behind + 1))
        at = min(value.at, last_at - behind * spacing)
        # If the last value is dated far ahead, the server's clock has been put back, so it is
        # ignored.
        at = max(at, previous + _STEP) if previous < value.at + _SLOWEST else value.at
        if 5 * _STEP < (gap := at - previous) <= _SLOWEST:
            every = round(gap if every is None else 0.75 * every + 0.25 * min(gap, 2 * every), 3)
        feed: HeardFeed = {
            "name": value.name,
            "value": value.text,
            "at": round(at, 3),
            "every": every,
        }
        self._remember(key, feed)

    def _remember(self, key: str, feed: HeardFeed) -> None:
        if key not in self.heard and len(self.heard) >= mapping.MAX_FEEDS:
            del self.heard[min(self.heard, key=lambda key: self.heard[key].get("at", 0))]
        self.heard[key] = feed

    def _message(self, key: str, use: Use | None, before: HeardFeed) -> Message | None:
        feed = self.heard[key]
        if use is None:
            raise BadInput(f"the feed {key!r} is not mapped: give it a use on the device's page")
        if use.kind in mapping.EVENTS:
            return self._event(key, use, before)
        if use.kind == "battery":
            return {"time": feed["at"], "battery": _numbers(key, feed["value"].rstrip("%"), 1)[0]}
        if use.kind == "alarm" and use.is_on(feed["value"]):
            raise BadInput(
                f"the feed {key!r} goes to the board: to raise alerts, map it to seizure"
            )
        if use.kind not in mapping.SIGNALS:
            return None
        name, unit = use.kind, use.unit
        sample: Any = _numbers(key, feed["value"], 3 if name == "acc" else 1)
        if name in AXES:
            feed["axis"] = [name, *sample]
            name, sample = "acc", self._all_axes(feed["at"])
            if sample is None:
                return None
        elif name != "acc":
            (sample,) = sample
        if name == "temp" and not unit and (sample or 0) > _FAHRENHEIT_FROM:
            unit = "degF"
        # Each reading is a window of one second, so that the next can come at any time without
        # looking like a repeat.
        signal = {"hz": 1, "values": [sample]} | ({"unit": unit} if unit else {})
        return {"time": round(feed["at"] - 1, 3), "signals": {name: signal}}

    def _all_axes(self, at: float) -> list[float | None] | None:
        """A sample, once each axis has come since the last one."""
        waiting = [f for f in self.heard.values() if "axis" in f and at - f["at"] < _SLOWEST]
        found = dict(feed["axis"] for feed in waiting)
        if len(found) < len(AXES):
            return None
        for feed in waiting:
            del feed["axis"]
        return [found[axis] for axis in AXES]

    def _event(self, key: str, use: Use, before: HeardFeed) -> Message | None:
        feed = self.heard[key]
        event, on = {"time": feed["at"], "event": use.kind}, use.is_on(feed["value"])
        if on is None and use.kind == "fault":
            return event | {"reason": feed["value"]}
        if on is None:
            raise BadInput(f"the feed {key!r} must be on or off: {use.on} or {use.off}")
        # A switch that is left on must not cancel every alert, or learn a seizure as rest.
        held = feed["at"] - before.get("at", -inf) <= _SLOWEST and use.is_on(before["value"])
        return event if on and not (held and use.kind in ("cancel", "learn")) else None


def _numbers(key: str, text: str, count: int) -> list[float | None]:
    """None is a missing sample, which Arduino prints as nan, inf or ovf."""
    words = text.lower().replace(",", " ").replace(";", " ").split() or ["nan"] * count
    try:
        numbers = [float("nan" if word.lstrip("-") == "ovf" else word) for word in words]
    except ValueError:
        numbers = []
    if len(numbers) != count:
        wanted = "a number, with a point for decimals" if count == 1 else "three numbers: x,y,z"
        raise BadInput(f"the feed {key!r} must be {wanted}")
    return [number if isfinite(number) else None for number in numbers]
