"""Simulated clips for the demo's history."""

from dataclasses import replace

import numpy as np

from biosignals import Signal
from biosignals.simulation import SCENARIOS, simulate
from detection.episodes import clips
from detection.models import Clip, Episode
from devices import wire
from devices.models import Device
from devices.storage import packing

_EEG_HZ = 128
#: Each channel, and how strongly a seizure that begins in the left temporal lobe shows in it.
_MONTAGE = {
    "FP1-F7": 0.8,
    "F7-T7": 1.0,
    "T7-P7": 0.9,
    "P7-O1": 0.5,
    "FP2-F8": 0.4,
    "F8-T8": 0.45,
    "T8-P8": 0.35,
    "P8-O2": 0.25,
}


def write(episode: Episode, device: Device, scenario: str, eeg: bool) -> None:
    """Store a finished clip of ``scenario`` around the episode."""
    start, end = episode.onset - clips.MARGIN, episode.end + clips.MARGIN
    seconds, lead, lasts = (end - start).total_seconds(), clips.MARGIN.seconds, episode.seconds
    seed = round(start.timestamp())
    signals = list(simulate(scenario, seconds, onset=lead, lasts=lasts, seed=seed).signals.values())
    if eeg:
        times = np.arange(round(seconds * _EEG_HZ)) / _EEG_HZ - lead
        signals.append(_eeg(times, lasts if SCENARIOS[scenario].seizure else 0, seed))
    dated = (replace(s, start=start.timestamp(), values=s.values.round(3)) for s in signals)
    Clip.objects.create(episode=episode, start=start, end=end, complete=True).parts.create(
        device_number=device.pk,
        label=device.name,
        start=start,
        end=end,
        kinds=wire.kinds_of(signal.name for signal in signals),
        data=packing.pack(dated),
    )


def _eeg(times: np.ndarray, lasts: float, seed: int) -> Signal:
    """Background with some alpha; from time 0 a sharp rhythm that slows, and then suppression."""
    noise = np.random.default_rng(seed).normal(size=(len(times), len(_MONTAGE)))
    hz = np.fft.rfftfreq(len(times), 1 / _EEG_HZ)
    shape = 220 / (2 + hz) + 35 * np.exp(-((hz - 10) ** 2))
    values = np.fft.irfft(np.fft.rfft(noise, axis=0) * shape[:, None] / 2, len(times), axis=0)
    if lasts:
        progress = np.clip(times / lasts, 0, 1)
        phase = 2 * np.pi * np.cumsum(8 - 5.5 * progress) / _EEG_HZ
        wave = np.sin(phase) + 0.5 * np.sin(2 * phase + 1) + 0.25 * np.sin(3 * phase + 2)
        size = (30 + 60 * np.sqrt(progress)) * ((times >= 0) & (times < lasts))
        values *= np.where(times < lasts, 1, 0.4)[:, None]
        values += np.outer(size * wave, list(_MONTAGE.values()))
    return Signal("eeg", _EEG_HZ, values.round(1), channels=tuple(_MONTAGE))
