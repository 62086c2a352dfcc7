"""A bedside page stays open through an upgrade, and goes on asking for its parts by their ids."""

import re

import pytest

RELEASED_IDS = {
    "/patient/{pk}/": {"live", "act", "alarms", "aid", "status", "buttons", "devices"},
    "/watch/": {"live", "act", "alarms", "counts", "tiles"},
}


@pytest.mark.parametrize("path", RELEASED_IDS)
def test_a_page_of_an_earlier_release_still_finds_its_live_parts(client, parent, patient, path):
    client.force_login(parent)
    page = client.get(path.format(pk=patient.pk) + "?live").text
    assert RELEASED_IDS[path] <= set(re.findall(r'\bid="([\w-]+)"', page))
