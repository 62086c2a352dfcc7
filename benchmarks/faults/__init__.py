"""``make faults``: break a real stack during seizures. See docs/measurements/reliability.md."""
