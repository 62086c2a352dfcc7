"""Faults injected into a real stack while simulated patients seize. See docs/reliability.md."""
