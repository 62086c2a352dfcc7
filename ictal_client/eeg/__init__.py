"""Forwarding an EEG headband that BrainFlow can read."""
