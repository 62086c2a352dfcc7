"""Seeded, simulated signals for tests, demos and drills. They never count towards a sensitivity."""

from biosignals.simulation.scenarios import SCENARIOS, simulate

__all__ = ["SCENARIOS", "simulate"]
