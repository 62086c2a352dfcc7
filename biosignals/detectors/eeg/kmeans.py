"""K-means clustering, by Lloyd's method. The tests compare it with SciPy's."""

import numpy as np

from biosignals.recording import Array

#: Rows are compared with the centres this many at a time, which bounds the memory.
_BATCH = 4096


def kmeans(rows: Array, start: Array, rounds: int) -> Array:
    """Move each centre to the mean of the rows nearest to it. One that has none stays put."""
    centres = start.astype(float)
    for _ in range(rounds):
        owners = nearest(rows, centres)
        counts = np.bincount(owners, minlength=len(centres))[:, None]
        sums = np.column_stack([np.bincount(owners, column, len(centres)) for column in rows.T])
        np.divide(sums, counts, out=centres, where=counts > 0)
    return centres


def nearest(rows: Array, centres: Array) -> Array:
    """For each row, the index of the nearest centre."""
    # A row's own length adds the same to each of its squared distances, so it is left out.
    halves = (centres**2).sum(axis=1) / 2
    batches = (rows[first : first + _BATCH] for first in range(0, len(rows), _BATCH))
    return np.concatenate([(halves - batch @ centres.T).argmin(axis=1) for batch in batches])
