"""Boards whose firmware was written for Adafruit IO's MQTT API. See docs/reference/adafruit-feeds.md."""
