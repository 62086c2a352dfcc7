"""A kernel classifier that is small enough to send to a device: a few typical frames a class."""

import warnings

import numpy as np

from biosignals.recording import Array

#: The kernel's width, as a squared distance per feature, in the background's standard deviations.
BANDWIDTH = 0.15
_MOST_FRAMES = 20_000


def condense(frames: Array, weights: Array, count: int) -> tuple[Array, Array]:
    """Up to ``count`` k-means centres of (n, channels, k) frames, and their shares of weight."""
    from scipy.cluster.vq import kmeans2, vq

    rows = frames.reshape(len(frames), -1)
    # Evenly spaced frames to start from make the result the same every time, with no seed.
    start = rows[np.linspace(0, len(rows) - 1, min(count, len(rows))).astype(int)]
    with warnings.catch_warnings(action="ignore"):  # of empty clusters, which are dropped below
        centres, _ = kmeans2(rows[:: len(rows) // _MOST_FRAMES + 1], start, 20, minit="matrix")
    shares = np.bincount(vq(rows, centres)[0], weights, len(centres)) / weights.sum()
    kept = shares > 1e-5
    return centres[kept].reshape(-1, *frames.shape[1:]), shares[kept]


def log_density(frames: Array, centres: Array, shares: Array) -> Array:
    """The log of the kernel density at (n, channels, k) frames, up to a constant."""
    width = BANDWIDTH * frames.shape[1] * frames.shape[2]
    rows, points = frames.reshape(len(frames), 1, -1), centres.reshape(len(centres), -1)
    densities = []
    for part in np.array_split(rows, len(rows) // 1000 + 1):
        offsets = part - points
        terms = np.log(shares) - np.einsum("npf,npf->np", offsets, offsets) / width
        largest = terms.max(axis=1)
        densities.append(largest + np.log(np.exp(terms - largest[:, None]).sum(axis=1)))
    return np.concatenate(densities)
