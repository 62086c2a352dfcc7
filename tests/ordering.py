"""Which tests are slow, in what order tests run, and which of them share a worker."""

from random import Random

import pytest

#: A test that needs one of these, directly or through another fixture, is marked `slow`.
SLOW_FIXTURES = {"stack", "browser", "broker", "transactional_db"}


def pytest_addoption(parser):
    parser.addoption("--shuffle", type=int, metavar="SEED", help="run the tests in a random order")


def pytest_itemcollected(item):
    if SLOW_FIXTURES & set(item.fixturenames):
        item.add_marker("slow")
    if group := _group(item):
        item.add_marker(pytest.mark.xdist_group(group))


def _group(item):
    """Tests that share a costly fixture go to one worker, so that it is set up only once."""
    if "stack" in item.fixturenames:
        return "stack"
    fixtures = item._fixtureinfo.name2fixturedefs.values()
    if any(definitions[-1].scope == "module" for definitions in fixtures):
        return item.path.stem
    return None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Files with slow tests go first, so that no worker is left alone with one at the end.

    A file's tests stay together even when shuffled, or its fixtures would be set up many times.
    """
    files = {}
    for item in items:
        files.setdefault(item.path, []).append(item)
    ordered = [files[path] for path in sorted(files)]
    if (seed := config.getoption("shuffle")) is None:
        ordered.sort(key=lambda tests: not any(t.get_closest_marker("slow") for t in tests))
    else:
        random = Random(seed)
        for each in (*ordered, ordered):
            random.shuffle(each)
    items[:] = [item for tests in ordered for item in tests]
