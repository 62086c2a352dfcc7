import socket

import pytest

from tests.ictal_client.support import Enrolled


@pytest.fixture
def enrolled(stack):
    return Enrolled(stack)


@pytest.fixture
def nowhere():
    """The address of a port of our own, on which nothing listens."""
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"mqtt://127.0.0.1:{held.getsockname()[1]}"
