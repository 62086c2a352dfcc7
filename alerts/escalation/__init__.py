"""Who is told and when: what triggers an alert, its plan, and people's answers."""
