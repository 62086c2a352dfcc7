"""A stand-in for a SIM800 or SIM7600 modem, on a pseudo-terminal. It reaches no phone.

It shares no code with Ictal's own side of the serial port, so that each checks the other.
"""

from operations.standin.modem.firmware import SIM800, SIM7600
from operations.standin.modem.network import NUMBER, ModemCall, ModemText
from operations.standin.modem.terminal import ModemStandIn

__all__ = ["NUMBER", "SIM800", "SIM7600", "ModemCall", "ModemStandIn", "ModemText"]
