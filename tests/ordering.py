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
        return f"{item.path.parent.name}.{item.path.stem}"
    return None


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """Slow tests go first, so that no worker is left alone with one at the end.

    The tests of a group, or else of a file, stay together even when shuffled. Otherwise their
    fixtures would be set up many times.
    """
    batches = {}
    for item in items:
        batches.setdefault(_group(item) or str(item.path), []).append(item)
    ordered = [batches[name] for name in sorted(batches)]
    if (seed := config.getoption("shuffle")) is None:
        ordered.sort(key=_expected_cost, reverse=True)
    else:
        random = Random(seed)
        for each in (*ordered, ordered):
            random.shuffle(each)
    items[:] = [item for batch in ordered for item in batch]


def _expected_cost(batch):
    """A slow group is the longest piece of work, since one worker does all of it."""
    slow = any(item.get_closest_marker("slow") for item in batch)
    return slow, slow and bool(_group(batch[0]))
