import pytest

from detection.tuning import changes
from devices import credentials, downlink

pytestmark = pytest.mark.django_db


def told(device):
    return [[each["name"] for each in sent["detectors"]] for _, sent in downlink.take([device.pk])]


def test_a_device_hears_of_changes_from_before_it_was_added_or_let_in_again(patient):
    first, _ = credentials.issue(patient, "Watch")
    credentials.revoke(first)
    changes.change(patient.pk, "fall", None, "alert")
    second, _ = credentials.issue(patient, "Spare")
    assert (told(first), told(second)) == ([], [["fall", "fusion"]])
    credentials.renew(first)
    assert (told(first), told(second)) == ([["fall", "fusion"]], [])
