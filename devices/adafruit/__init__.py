"""Boards whose firmware speaks Adafruit IO's MQTT API. See docs/reference/adafruit-feeds.md."""
