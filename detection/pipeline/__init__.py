"""From pending windows to detections. ``loop`` is the place to start reading."""
