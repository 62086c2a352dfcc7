"""What the EEG detectors share: choosing channels, and learning from one patient's recordings."""
