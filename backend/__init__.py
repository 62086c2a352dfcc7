"""Settings, commands, the launcher, and what spans apps. Internal: not a public API."""
