"""Whether each patient is really being watched, and whether the server is healthy. Internal."""
