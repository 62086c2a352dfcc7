"""A phone as the wearable: pairing, and the page that streams its motion."""
