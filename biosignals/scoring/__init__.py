"""Scoring detectors on labelled recordings."""
