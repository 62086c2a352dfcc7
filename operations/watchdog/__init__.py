"""The watchdog: it needs only Postgres, and sees that nothing due is left undone."""
