"""`ictal demo`: the whole stack in a home of its own, with simulated patients and no real phone."""
