"""The translations that come with Ictal, and `make translations`, which refreshes them."""
