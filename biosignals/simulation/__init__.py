"""Seeded, simulated signals for tests, demos and drills. They never count towards a sensitivity."""

from biosignals.simulation.convulsion import Convulsion, textbook_convulsions
from biosignals.simulation.scenarios import SCENARIOS, Scenario, simulate

__all__ = ["SCENARIOS", "Convulsion", "Scenario", "simulate", "textbook_convulsions"]
