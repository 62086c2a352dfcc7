"""A wearer for the tests of detection, and of the pages about it."""

import pytest

from tests.detection.support import Wearable, use


@pytest.fixture
def wrist(patient, clock):
    """A patient's device, with ``osd`` alerting and nothing else running."""
    use(patient, osd="alert")
    return Wearable.of(patient, clock)
