from datetime import timedelta

import pytest
import time_machine

from tests.portal.records import NOW


@pytest.fixture
def clock(patient):
    """Time stands still at ``NOW``, a year after the patient was enrolled."""
    patient.created_at = NOW - timedelta(365)
    patient.save()
    with time_machine.travel(NOW, tick=False) as traveller:
        yield traveller
