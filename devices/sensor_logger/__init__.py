"""Taking a watch's or a phone's readings from the Sensor Logger app, which pushes them by HTTP.

``decoding`` reads a push, and ``stream`` turns it into messages of the wire format with the help of
``gravity``, ``grid`` and ``pulse``. ``intake`` hands those to ingest, like any other device's.
"""
