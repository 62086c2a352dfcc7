"""How far the statistics of a history can be trusted, on simulated and real diaries."""
