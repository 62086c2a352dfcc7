"""The quick part of the fault suite. Its time limits are loose, for the sake of busy machines."""

import json
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from random import Random
from types import SimpleNamespace

import pytest

from benchmarks.faults import catalogue, outage
from benchmarks.faults.audit import audit
from benchmarks.faults.disk import MEGABYTES, Disk
from benchmarks.faults.outage import Outage, OutageCheck
from benchmarks.faults.stack import ProxiedStack
from benchmarks.faults.trial import attempt
from benchmarks.faults.wearers import WearerGroup

pytestmark = pytest.mark.timeout(400)

ROOT = Path(__file__).parents[2]
QUICK = [
    "kill-redis",
    "restart-redis-between-steps",
    "freeze-detect-saving",
    "kill-postgres-storing",
    "wipe-mosquitto",
]


@pytest.fixture(scope="module")
def proxied(tmp_path_factory, migrated):
    running = ProxiedStack(Disk(tmp_path_factory.mktemp("faults")))
    migrated.give_to(running.home)
    with running:
        yield running


@pytest.fixture(scope="module")
def group(proxied):
    with WearerGroup(proxied, len(QUICK)) as group:
        yield group


def inject(name, proxied, group, limit):
    [fault] = catalogue.named([name])
    return attempt(fault, proxied, group, Random(name), limit)


def clean_audit(proxied, group):
    """Audit every wearer so far, since those of earlier faults stream on through later ones."""
    group.pause()
    found = audit(proxied, group.wearers)
    assert found.violations == []
    assert found.seizures == found.episodes == found.answered
    assert found.sent == found.stored > 0
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", QUICK)
def test_the_seizure_reaches_a_contact(proxied, group, name):
    assert inject(name, proxied, group, limit=40).violations == []
    clean_audit(proxied, group)


@pytest.mark.slow
def test_with_the_watchdog_off_the_suite_fails(proxied, group):
    with proxied.without_watchdog():
        result = inject("freeze-alert", proxied, group, limit=3)
    assert result.violations == ["no call within 3 s"]
    clean_audit(proxied, group)


@pytest.mark.slow
def test_the_audit_finds_nothing_wrong_until_something_is(proxied, group, monkeypatch):
    no_fault = catalogue.Fault("none", lambda _: nullcontext(), catalogue.Call.MEANWHILE)
    assert attempt(no_fault, proxied, group, Random(0)).violations == []
    found = clean_audit(proxied, group)

    wearer = group.wearers.pop()  # so that no other test audits the record that this one spoils
    wearer.client.close(0)
    lose = "DELETE FROM devices_window WHERE device_id = %s AND start = to_timestamp(%s)"
    proxied.query(lose, wearer.device, wearer.sent[0])
    unanswer = """
        UPDATE alerts_response SET contact_id = NULL
        WHERE alert_id IN (SELECT id FROM alerts_alert WHERE patient_id = %s)
    """
    proxied.query(unanswer, wearer.patient)
    monkeypatch.setitem(proxied.twilio.records, "again", proxied.twilio.calls(wearer.phone)[0])
    spoiled = audit(proxied, [wearer])
    assert [each.partition(": ")[2] for each in spoiled.violations] == [
        "1 windows lost, 0 extra",
        "no answer",
    ]
    assert spoiled.duplicates["calls"] == found.duplicates["calls"] + 1


def test_an_outage_that_nobody_notices_is_a_violation(monkeypatch):
    monkeypatch.setattr(outage, "until", lambda condition, *_, **__: condition())
    pids = iter([{"web": 1}, {"web": 2}])
    stack = SimpleNamespace(status=lambda: SimpleNamespace(processes=next(pids)))
    sleeper = SimpleNamespace(
        stack=stack, status=lambda: "protected", told=lambda _: [], leave=lambda: None
    )
    check = OutageCheck(Outage("stopped", restarts_nothing=True), sleeper)
    check.begin()
    check.wait_until_unprotected()
    check.follow(0.2)
    check.judge_recovery()
    assert check.violations == [
        "still shown as protected after 90 s",
        "shown as protected during the outage",
        'no text said "stopped" within 90 s',
        "0 texts told of the gap",
        "a process that was only waiting was restarted",
    ]


def test_a_full_run_has_every_kind_and_its_seed_decides_the_order():
    first, again, other = (catalogue.draw(catalogue.FAULTS, 100, seed) for seed in (1, 1, 2))
    assert len(first) == 100 and set(first) == set(catalogue.FAULTS)
    assert first == again != other


def test_only_a_disk_of_the_suites_own_is_ever_filled(tmp_path):
    with pytest.raises(RuntimeError, match="never filled"), Disk(tmp_path).full():
        pass
    script = """
import json, shutil
from benchmarks.faults.disk import small_disk
with small_disk() as disk:
    if disk.bounded:
        with disk.full():
            total, _, free = shutil.disk_usage(disk.folder)
print(json.dumps(disk.bounded and [total, free, disk.folder.exists()]))
"""
    done = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, check=True)
    if not (seen := json.loads(done.stdout)):
        pytest.skip("this user may not mount a filesystem")
    assert seen == [MEGABYTES * 2**20, 0, False]
