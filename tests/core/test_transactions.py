"""One bad item stops no other, but a lost connection stops them all."""

import logging

import pytest
from django.db import DataError, InterfaceError, OperationalError

from core.transactions import isolated

log = logging.getLogger(__name__)


@pytest.mark.parametrize("error", [ValueError, DataError])
def test_an_error_in_one_item_is_logged_and_reported(error, caplog):
    with isolated(log, "Item %d failed", 7) as attempt:
        raise error
    assert attempt.failed and caplog.messages == ["Item 7 failed"]


@pytest.mark.parametrize("error", [OperationalError, InterfaceError])
def test_a_lost_connection_is_raised(error, caplog):
    with pytest.raises(error), isolated(log, "Item failed"):
        raise error
    assert not caplog.messages
