import pytest

from tests.portal.accounts.support import PASSWORD


@pytest.fixture(autouse=True)
def quick_hashing(settings):
    settings.PASSWORD_HASHERS = ["django.contrib.auth.hashers.MD5PasswordHasher"]


@pytest.fixture
def passwords(quick_hashing, parent, doctor):
    for user in (parent, doctor):
        user.set_password(PASSWORD)
        user.save()
