"""Who is on duty in a group: its staff, the rota, changes to it, and the shifts that result."""
