import pytest

from alerts.modem import device, port
from alerts.modem.service import Service
from operations.standin.modem import SIM7600, ModemStandIn
from tests.alerts.modem.support import ModemStory


@pytest.fixture
def modem(request, tmp_path):
    """The stand-in. Parametrize it indirectly for another model."""
    with ModemStandIn(tmp_path, getattr(request, "param", SIM7600), automatic=False) as stand_in:
        yield stand_in


@pytest.fixture
def both(story, modem, settings):
    """A story with Twilio, and a modem standing by."""
    settings.ICTAL_MODEM = str(modem.port)
    told = ModemStory(story, modem, Service(settings.ICTAL_MODEM))
    told.settle()
    yield told
    told.service.close()


@pytest.fixture
def alone(both, settings):
    """A story with a modem, no Twilio and no public address."""
    settings.TWILIO_ACCOUNT_SID = settings.TWILIO_AUTH_TOKEN = settings.TWILIO_FROM = ""
    settings.ICTAL_PUBLIC_URL = ""
    return both


@pytest.fixture
def impatient(modem, monkeypatch):
    """Gives up on a hung modem at once, and waits as long as usual for one that is not hung."""
    command = port.Port.command

    def hurried(self, line, seconds=0, pdu=b""):
        with monkeypatch.context() as patch:
            if modem.conditions.is_hung and line != "AT+CFUN=1,1":
                patch.setattr(port, "PROMPT_SECONDS", 0.02)
                seconds = 0
            return command(self, line, seconds, pdu)

    monkeypatch.setattr(port.Port, "command", hurried)
    monkeypatch.setattr(device, "GLANCE_SECONDS", 0.2)
