"""The quick part of the promise that a convulsion rings, or the contacts were warned before it."""

from benchmarks.protection import trial
from benchmarks.protection.cases import WAIT, Case


def test_a_convulsion_rings_or_the_patient_was_reported_unprotected(transactional_db, twilio):
    cases = [Case.of(seed=1, number=number) for number in range(40)]
    quick = [case for case in cases if case.began == -WAIT and case.wearable.window >= 2]
    results = trial.run(quick[:20], step=5)
    failures = [str(result) for result in results if result.failure]
    assert not failures, "\n\n".join(failures)
    assert any(result.warned for result in results)
    assert any(result.case.harmless for result in results)
