import pytest

from tests.alerts.conftest import story, twilio  # noqa: F401


@pytest.fixture
def efua(client, parent):
    """The parent's browser, logged in."""
    client.force_login(parent)
    return client
