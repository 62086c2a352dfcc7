"""Contacts, response plans, alerts and their delivery. Internal: not a public API."""
