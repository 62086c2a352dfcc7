import numpy as np
import pytest
from scipy.cluster.vq import kmeans2, vq

from biosignals.detectors.eeg.kmeans import kmeans, nearest


@pytest.mark.filterwarnings("ignore:One of the clusters is empty")
def test_the_clusters_are_scipys_even_when_one_is_empty():
    rows = np.random.default_rng(0).normal(size=(5000, 8))
    start = np.vstack([rows[:12], np.full(8, 99)])
    centres = kmeans(rows, start, 20)
    assert centres == pytest.approx(kmeans2(rows, start, 20, minit="matrix")[0], abs=1e-12)
    assert np.array_equal(nearest(rows, centres), vq(rows, centres)[0])
