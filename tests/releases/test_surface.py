"""Everything that a recorded release offered is still offered."""

import json
from pathlib import Path

import pytest

from tests.releases import surface
from tests.releases.compatibility import breaks

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in Path(__file__).parent.glob("*.json")
}
each_release = pytest.mark.parametrize("release", sorted(RELEASES))


def assert_kept(release, subjects, today):
    found = breaks({subject: RELEASES[release][subject] for subject in subjects}, today)
    assert not found, "\n  ".join([f"This would break programs written for {release}:", *found])


@pytest.fixture(scope="module")
def today():
    return surface.offline_in_new_process()


def test_the_first_release_is_recorded():
    assert "7364e7d" in RELEASES


@each_release
def test_names_commands_settings_routes_and_messages_are_kept(release, today):
    assert_kept(release, sorted(RELEASES[release].keys() - {"metrics", "mqtt topics"}), today)


@each_release
def test_metrics_are_kept(release, db, client, settings):
    settings.ICTAL_METRICS_TOKEN = "throwaway"
    page = client.get("/metrics", headers={"Authorization": "Bearer throwaway"})
    assert_kept(release, ["metrics"], surface.metrics(page.text))


@each_release
def test_topics_are_kept(release, broker):
    assert_kept(release, ["mqtt topics"], surface.topics(broker.home.path))
