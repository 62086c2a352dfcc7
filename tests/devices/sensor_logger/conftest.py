import pytest

from tests.devices.sensor_logger.support import App


@pytest.fixture
def app(device, clock):
    return App(device, clock)
