"""The rules of an alert hold after every step of random stories. See `judge.py` for the rules.

docs/measurements/reliability.md says how to run this at length.
"""

import os
from collections import Counter

import pytest
import time_machine
from hypothesis import HealthCheck, Phase, seed, settings
from hypothesis.stateful import run_state_machine_as_test

from tests.alerts.rules.faults import FAULTS
from tests.alerts.rules.judge import Broken
from tests.alerts.rules.steps import Steps
from tests.alerts.rules.world import WEARERS
from tests.alerts.support import NIGHT

EXAMPLES = int(os.environ.get("STORIES", "4"))
STEPS = int(os.environ.get("STORY_STEPS", "20"))
SEED = int(os.environ.get("STORY_SEED", "3"))
FAULT = os.environ.get("STORY_FAULT")


@pytest.fixture
def clock(transactional_db):
    with time_machine.travel(NIGHT, tick=False) as clock:
        yield clock


@pytest.mark.timeout(180 + EXAMPLES * STEPS)
def test_the_rules_hold_after_every_step(twilio, clock, monkeypatch):
    if FAULT:
        FAULTS[FAULT](monkeypatch)
    totals = Counter()
    # A failure is printed as the steps that led to it. Shrinking those would take many minutes.
    options = settings(
        max_examples=EXAMPLES,
        stateful_step_count=STEPS,
        phases=[Phase.generate],
        database=None,
        deadline=None,
        report_multiple_bugs=False,
        suppress_health_check=list(HealthCheck),
    )
    try:
        run_state_machine_as_test(
            seed(SEED)(lambda: Steps(twilio, clock, totals)), settings=options
        )
    finally:
        print(dict(totals))
    cases = ("call", "answer with others open", "repeat", "claim", "takeover", "removal")
    assert all(totals[case] for case in cases)


def reply_about_the_older_alert(story):
    story.reply_to(
        next(m for m in story.world.messages if m.person == "Efua" and m.link), "with_them"
    )


def a_night_in_the_house(story):
    story.take_over("Bob", minutes=5, mid_alert=True)
    story.remove_from_the_staff("Ann")
    story.wait(50)


@pytest.mark.parametrize(
    ("fault", "step", "rule"),
    [
        ("newest_alert", reply_about_the_older_alert, 2),
        ("first_contact", lambda story: story.press_help(WEARERS[1], again_after=[35]), 3),
        ("second_tap", lambda story: story.tap_on_the_link(0, "on_my_way", twice=True), 3),
        ("days_off", a_night_in_the_house, 7),
        ("nobody_else", a_night_in_the_house, 7),
    ],
    ids=FAULTS,
)
def test_the_judge_notices_a_fault_that_is_put_back(twilio, clock, monkeypatch, fault, step, rule):
    def tell():
        story = Steps(twilio, clock)
        try:
            story.begin(WEARERS)
            step(story)
        finally:
            story.teardown()

    tell()
    FAULTS[fault](monkeypatch)
    with pytest.raises(Broken, match=f"Rule {rule}"):
        tell()
