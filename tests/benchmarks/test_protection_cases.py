from dataclasses import replace

from benchmarks.protection.cases import Case
from benchmarks.protection.misbehaviour import KINDS
from benchmarks.protection.stream import Wearable


def sent(case):
    return [(m.arrives, m.backlog, m.payload()) for m in case.play(1.9e9)[0]]


def test_every_misbehaviour_is_drawn_changes_what_is_sent_and_does_so_alike_each_time():
    cases = [Case.of(1, number) for number in range(1000)]
    assert {kind for case in cases for kind in case.kinds} == set(KINDS)
    wearable = Wearable(hz=16, window=5, signal="acc", numbered=True, pulse=False, flat=False)
    healthy = Case(1, 3, wearable, (), harmless=True, connects=-150, began=-120, phase=0)
    for kind in KINDS:
        case = replace(healthy, kinds=(kind,))
        assert sent(healthy) != sent(case) == sent(case), kind
