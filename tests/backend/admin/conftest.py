from tests.backend.records import clock

__all__ = ["clock"]
