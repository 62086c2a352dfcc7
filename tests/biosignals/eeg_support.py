"""Simulated EEG: slow noise, with a 5 Hz rhythm wherever a seizure is marked."""

import numpy as np

from biosignals import Recording, Signal

CHANNELS = ("C3-P3", "C4-P4")


def simulated_eeg(seed, seizures=((40, 70),), *, seconds=70, hz=256, channels=CHANNELS, **labels):
    times = np.arange(round(seconds * hz)) / hz
    noise = np.random.default_rng(seed).normal(size=(len(times), len(channels) or 1))
    shape = 8 * np.sqrt(hz) / (2 + np.fft.rfftfreq(len(times), 1 / hz))
    values = np.fft.irfft(np.fft.rfft(noise, axis=0) * shape[:, None], len(times), axis=0) * 3
    rhythm = 120 * np.sin(2 * np.pi * 5 * times) + 50 * np.sin(2 * np.pi * 10 * times + 1)
    for onset, end in seizures:
        values += (rhythm * ((times >= onset) & (times < end)))[:, None]
    signal = Signal("eeg", hz, values, channels=channels)
    return Recording({"eeg": signal}, list(seizures), **labels)
