"""Bringing in a diary from a file: reading it, adding what is new, and undoing that."""
