import pytest
import time_machine

from devices import credentials
from tests.devices.support import NOW, Wearable


@pytest.fixture
def device(patient):
    return credentials.issue(patient, "Watch")[0]


@pytest.fixture
def clock():
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller


@pytest.fixture
def wearable(broker, patient):
    """``wearable()`` enrols and connects one more."""
    made = []

    def make(**fields):
        made.append(Wearable(patient, **fields))
        return made[-1]

    yield make
    for one in made:
        one.close()
