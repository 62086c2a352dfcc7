"""The administrator's pages for the server itself: its settings, and its Bluetooth devices."""
