"""Features: pure functions of an array and a sample rate."""
