"""Boards whose firmware was written for Adafruit IO's MQTT API. See docs/adafruit.md."""
