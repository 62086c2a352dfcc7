"""Asking a real Redis whether it answers."""

import pytest

from operations.launcher.redis import answers


@pytest.mark.parametrize("ending", ["", "?client_name=test"], ids=["directly", "by the library"])
def test_only_a_running_redis_that_takes_the_password_answers(redis, ending):
    url = redis.url + ending
    assert answers(url) and not answers(url.replace("throwaway", "wrong"))
    redis.process.stop()
    assert not answers(url)
