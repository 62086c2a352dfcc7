"""The REST API for devices and their readings. ``intake`` is where devices themselves post."""

from devices.api.devices import DeviceViewSet
from devices.api.readings import ReadingViewSet

routes = [("devices", DeviceViewSet), ("readings", ReadingViewSet)]
