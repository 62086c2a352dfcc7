import pytest


@pytest.fixture
def efua(client, parent):
    """The parent's browser, logged in."""
    client.force_login(parent)
    return client
