"""`--no-skips`, with which `.ci/run` fails if a test was skipped for want of a program."""

import pytest

#: The only reason to skip that `--no-skips` allows, since the recordings are not in the repository.
NO_RECORDINGS = "needs the real recordings"


def pytest_addoption(parser):
    explained = "fail a test that is skipped, unless it is for want of the real recordings"
    parser.addoption("--no-skips", action="store_true", help=explained)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    return _fail_if_skipped((yield), item.config)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report(collector):
    return _fail_if_skipped((yield), collector.config)


def _fail_if_skipped(report, config):
    if report.skipped and config.getoption("no_skips"):
        # pytest reports an expected failure as a skip too.
        reason = vars(report).pop("wasxfail") if hasattr(report, "wasxfail") else report.longrepr[2]
        reason = reason.removeprefix("Skipped: ")
        if not reason.startswith(NO_RECORDINGS):
            report.outcome, report.longrepr = "failed", f"Unexpected skip: {reason}"
    return report
