"""What every app builds on: durable work, leases, locks, SQL and the home folder. Internal."""
