import numpy as np
import pytest

from detection.models import Clip
from detection.pipeline import loop
from devices.models import Window
from devices.storage import packing, partitions
from tests.detection.support import shaking


@pytest.mark.django_db(transaction=True)
def test_a_clip_outlives_its_windows(wrist):
    def samples():
        parts = Clip.objects.get().parts.all()
        return np.concatenate([s.values for part in parts for s in packing.unpack(part.data)])

    wrist.upload(shaking(180, (70, 100)))
    before = samples()
    assert len(before) >= 150 * 25
    wrist.clock.shift(32 * 86_400)
    partitions.drop_expired()
    assert not Window.objects.exists()
    loop.drain()  # the clip's last look for windows, which are gone
    assert np.array_equal(samples(), before)
