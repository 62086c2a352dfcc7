"""Sirens. Unlike the other channels they are sent no messages: each keeps asking what to play."""
