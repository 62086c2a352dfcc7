import pytest

from core.home import Home


@pytest.fixture
def home(tmp_path, settings):
    """A home that looks as it does while `ictal up` runs."""
    settings.ICTAL_HOME = tmp_path / "home"
    with (home := Home(settings.ICTAL_HOME)).claimed():
        yield home


@pytest.fixture
def boss(client, administrator):
    client.force_login(administrator)
    return client
