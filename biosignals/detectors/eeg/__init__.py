"""The two EEG detectors, ``eeg`` and ``eeg-lda``. Each is trained on one patient's recordings."""

from biosignals.detectors.eeg.lda import EegLda
from biosignals.detectors.eeg.patterns import Eeg

__all__ = ["Eeg", "EegLda"]
