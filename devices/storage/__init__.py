"""How windows are stored and read: packed samples, daily partitions, and refused messages."""
