"""Faults injected into a real stack while simulated patients seize. See docs/measurements/reliability.md."""
