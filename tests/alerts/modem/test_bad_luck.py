"""A plainer modem, a slow or wrong network, and trouble at the worst moment."""

from tests.alerts.modem.support import INDIA

OPTIONAL = ("CMEE", "CGMM", "CNMI", "CPMS", "CSMS", "CLCC", "COLP", "CVHU", "CNUM", "CTTS", "CDTAM")


def test_twilio_places_a_call_that_cost_the_modem_its_power_before_it_rang(both, settings):
    settings.ICTAL_PUBLIC_URL = ""
    both.patient.contacts.filter(name="Efua").update(phone=INDIA)
    both.modem.conditions.is_slow_to_ring = True
    both.seizure()
    both.modem.unplug()
    both.settle()
    assert both.called() == [INDIA]
