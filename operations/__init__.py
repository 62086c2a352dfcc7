"""Running Ictal: the launcher, the watchdog, diagnostics, backups and every command. Internal."""
