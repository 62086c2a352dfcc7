"""Patients, care teams and protection status. Internal: not a public API."""
