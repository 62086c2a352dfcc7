"""Taking mains hum out of EEG, without hiding a loose electrode from Ictal.

A notch filter would make any channel look clean. So the hum is fitted to each window, and stays in
a channel where there is very much of it, or where the amplifier has reached its limit.
"""

import numpy as np

from ictal_client.eeg.packets import Array

#: In µV, as an amplitude.
MOST_HUM = 300.0
_CLIPPED_SHARE = 0.03


def without_hum(values: Array, hz: float, mains: float) -> Array:
    """A window of (n, channels) µV, less its hum. Missing samples stay missing."""
    present = np.flatnonzero(np.isfinite(values).all(axis=1))
    if len(present) < hz / 4:
        return values
    own, seconds = values[present], (present - present.mean()) / hz
    # The hum may swell and turn within a window, since neither the mains nor the crystal is exact.
    swell = np.vander(seconds, 3)
    phase = 2 * np.pi * mains * seconds[:, None]
    waves = np.hstack([swell * np.sin(phase), swell * np.cos(phase)])
    # The offset and its drift are fitted too, so that they do not leak into the hum.
    weights = np.linalg.lstsq(np.hstack([waves, swell]), own, rcond=None)[0]
    hum = waves @ weights[: waves.shape[1]]
    at_limit = ((own == own.min(axis=0)) | (own == own.max(axis=0))).mean(axis=0)
    is_sound = (hum.std(axis=0) * np.sqrt(2) <= MOST_HUM) & (at_limit <= _CLIPPED_SHARE)
    cleaned = values.copy()
    cleaned[present] -= hum * is_sound
    return cleaned
