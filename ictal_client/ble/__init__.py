"""The Bluetooth LE bridge. ``radio`` needs bleak, so ``command`` imports it only when it runs."""
