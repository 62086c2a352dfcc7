from tests.portal.records import clock

__all__ = ["clock"]
