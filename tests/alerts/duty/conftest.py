import pytest

from tests.groups import DAYS, NIGHTS


@pytest.fixture
def home(story, house):
    """Ama lives in room 12. It is 03:12 on a Thursday: Ann works nights, and Bob days."""
    story.efua.delete()
    story.kofi.delete()
    story.patient.room = "12"
    story.patient.save()
    house.admit(patient=story.patient)
    house.works(house.ann, NIGHTS)
    house.works(house.bob, DAYS)
    return house
