"""Relays for OpenSeizureDetector's phone app and its Garmin watch app. See docs/guides/osd.md."""
