"""Texts and calls through a SIM card. Only the process `ictal modem` opens the serial port."""
