import pytest
import time_machine

from tests.detection.support import NOW, Wearable, use


@pytest.fixture
def clock():
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller


@pytest.fixture
def wrist(patient, clock):
    """A patient's device, with ``osd`` alerting and nothing else running."""
    use(patient, osd="alert")
    return Wearable.of(patient, clock)
