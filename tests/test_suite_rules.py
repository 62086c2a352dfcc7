"""The rules of a test run, each shown on a small suite with this project's configuration."""

import shutil
from pathlib import Path

import pytest

pytestmark = pytest.mark.slow

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(pytester, monkeypatch):
    """``run(*flags, test_a=source)`` is the result of a pytest in a process of its own."""
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setenv("PYTEST_DISABLE_PLUGIN_AUTOLOAD", "1")
    shutil.copy(ROOT / "pyproject.toml", pytester.path)
    plugins = ["-ppytest_timeout", "-pxdist.plugin", "-ptests.skips", "-ptests.ordering"]

    def run(*flags, **files):
        pytester.makepyfile(**{name: f"import pytest\n{text}" for name, text in files.items()})
        return pytester.runpytest_subprocess(*plugins, *flags, ".")

    return run


SKIPS = """
from tests.shared_data import real

def test_recordings(): real("no such set")
def test_program(): pytest.skip("needs Traefik")

@pytest.mark.skipif(True, reason="needs gettext")
def test_marked(): pass

@pytest.mark.xfail(reason="known")
def test_expected_to_fail(): assert False
"""


def test_with_no_skips_only_the_recordings_may_be_missing(run):
    run(test_a=SKIPS).assert_outcomes(skipped=3, xfailed=1)
    strict = run("--no-skips", test_a=SKIPS)
    strict.assert_outcomes(skipped=1, failed=2, errors=1)
    strict.stdout.fnmatch_lines(["Unexpected skip: needs Traefik"])
    assert strict.ret == pytest.ExitCode.TESTS_FAILED


def test_with_no_skips_a_skipped_file_fails_the_run(run):
    result = run("--no-skips", test_a="pytest.importorskip('no_such_package')")
    result.stdout.fnmatch_lines(["Unexpected skip: could not import 'no_such_package'*"])
    assert result.ret != pytest.ExitCode.OK


WARNINGS = """
import threading, warnings

def test_warning(): warnings.warn("old", DeprecationWarning)
def test_unclosed_file(): open(__file__)

def test_thread():
    (thread := threading.Thread(target=lambda: 1 / 0)).start()
    thread.join()
"""


def test_a_warning_an_unclosed_file_and_an_error_in_a_thread_fail(run):
    run(test_a=WARNINGS).assert_outcomes(failed=3)


def test_an_unknown_marker_fails(run):
    result = run(test_a="@pytest.mark.slwo\ndef test_it(): pass")
    result.stdout.fnmatch_lines(["*'slwo' not found in `markers`*"])
    assert result.ret != pytest.ExitCode.OK


FIXTURES = """
@pytest.fixture
def stack(): pass

@pytest.fixture
def enrolled(stack): pass

def test_by_way_of_another_fixture(enrolled): pass
def test_plain(): pass
"""


def test_a_test_is_slow_by_the_fixtures_that_it_needs(run):
    result = run("-v", "-m", "not slow", test_a=FIXTURES)
    result.assert_outcomes(passed=1, deselected=1)
    result.stdout.fnmatch_lines(["*test_plain PASSED*"])


def test_the_seed_decides_the_shuffled_order(run):
    many = "@pytest.mark.parametrize('n', range(9))\ndef test_it(n): pass"

    def order(seed):
        result = run("--collect-only", "-q", f"--shuffle={seed}", test_a=many, test_b=many)
        return [line for line in result.outlines if "::" in line]

    first, again, other = map(order, (1, 1, 2))
    assert first == again != other
    assert sorted(first) == sorted(other) and len(first) == 18
