"""Seeded cases: a wearable, a mix of misbehaviour, and a convulsion that comes 2 minutes later."""

from collections import defaultdict
from dataclasses import dataclass
from random import Random
from typing import Any

from benchmarks.protection.misbehaviour import KINDS, SAMPLE_FAMILIES, Kind
from benchmarks.protection.stream import Message, Stream, Wearable

#: The seconds from the start of the misbehaviour to the convulsion.
WAIT = 120
#: A sensor that has varied, but never shown noise at rest, may lie flat for 25 minutes before it
#: counts as stuck.
WAIT_IF_FLAT = 25 * 60 + WAIT
_HARMLESS_SHARE = 0.25
# Each choice has its weight. Short windows and fast rates are rarer, since they cost the most.
_WINDOWS = {0.2: 1, 0.5: 1, 1: 4, 2: 4, 2.56: 2, 5: 10, 10: 3}
_RATES = {16: 1, 20: 2, 25: 8, 32: 2, 50: 3, 100: 1}
_FAMILIES_AT_ONCE = {1: 6, 2: 7, 3: 4, 4: 2, 6: 1}
#: The other families have a weight of 1.
_FAMILY_WEIGHTS = {"clock": 3, "loss": 2, "coarse clock": 1.5}


@dataclass(frozen=True)
class Case:
    """Times are seconds from the onset. Nothing but ``seed`` and ``number`` decides a case."""

    seed: int
    number: int
    wearable: Wearable
    kinds: tuple[Kind, ...]
    harmless: bool
    connects: float
    began: float
    #: The onset is this many seconds after one of the protection checks.
    phase: float

    @classmethod
    def of(cls, seed: int, number: int) -> "Case":
        random = Random(f"{seed} {number}")
        harmless = random.random() < _HARMLESS_SHARE
        kinds, wearable = _mix(random, harmless), _wearable(random)
        healthy = random.choice([0, random.randint(30, 90)])
        if harmless and any(kind.family == "clock" for kind in kinds):
            healthy = 0  # A clock that goes wrong later has stepped, and so is not steady.
        may_be_at_rest = wearable.flat and healthy and any(kind.freezes for kind in kinds)
        began = -(WAIT_IF_FLAT if may_be_at_rest else WAIT)
        phase = round(random.uniform(0, 5), 3)
        return cls(seed, number, wearable, kinds, harmless, began - healthy, began, phase)

    @property
    def step(self) -> float:
        """How far the clock moves at a time. Longer steps are cheaper, but hide late windows."""
        return 1 if self.wearable.window < 2 and self.began == -WAIT else 2.5

    def play(self, onset: float) -> tuple[list[Message], list[str]]:
        """The messages, given the Unix time of the onset, and what was done to them."""
        random, done = Random(f"{self.seed} {self.number} details"), []
        stream = Stream.record(
            self.wearable, self.connects, self.began, onset, random.getrandbits(32)
        )
        for to_samples in (True, False):
            for kind in self.kinds:
                if (kind.family in SAMPLE_FAMILIES) == to_samples:
                    done.append(f"{kind} ({kind.change(stream, random)})")
            if to_samples:
                stream.cut()
        return stream.messages, done


def _choose(random: Random, weights: dict[Any, Any]) -> Any:
    return random.choices(list(weights), list(weights.values()))[0]


def _wearable(random: Random) -> Wearable:
    hz, flat = _choose(random, _RATES), random.random() < 0.12
    return Wearable(
        hz=hz,
        window=round(_choose(random, _WINDOWS) * hz) / hz,
        signal=random.choice(["acc", "acc", "acc_mag"]),
        numbered=random.random() < 0.5,
        pulse=not flat and random.random() < 0.3,
        flat=flat,
    )


def _mix(random: Random, harmless: bool) -> tuple[Kind, ...]:
    families = defaultdict(list)
    for kind in KINDS:
        if kind.harmless or not harmless:
            families[kind.family].append(kind)
    left, chosen = {family: _FAMILY_WEIGHTS.get(family, 1) for family in families}, []
    for _ in range(min(_choose(random, _FAMILIES_AT_ONCE), len(left))):
        del left[family := _choose(random, left)]
        chosen.append(random.choice(families[family]))
    return tuple(sorted(chosen, key=KINDS.index))
