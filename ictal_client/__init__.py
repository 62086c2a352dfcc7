"""The device's side of Ictal's wire format."""
