"""Acting as a device over real MQTT, to replay a recording or to stream a simulation."""
