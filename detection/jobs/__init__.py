"""Slow background work: training, uploads, what-if replays and proposals."""
