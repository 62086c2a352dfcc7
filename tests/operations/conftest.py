from tests.alerts.conftest import story, twilio  # noqa: F401
