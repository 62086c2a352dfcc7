"""OpenSeizureDetector's classic rule: most of the motion's power lies between 3 and 8 Hz."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from biosignals import reasons
from biosignals.detector import (
    MOTION,
    Detector,
    Frames,
    Level,
    Parameters,
    State,
    Verdict,
    in_time_order,
    parameter,
)
from biosignals.features.motion import magnitude
from biosignals.recording import Array
from biosignals.seizure_types import TONIC_CLONIC

FRAME_SECONDS = 5
# OpenSeizureDetector's frames hold this many samples. Powers at other rates are scaled to match.
_SAMPLES = 125
_CUT_OFF_BIN = 60  # 12 Hz


class OsdParameters(Parameters):
    low: float = parameter(3.0, "Lower edge of the band", "Hz", ge=0.2, le=11.8)
    high: float = parameter(8.0, "Upper edge of the band", "Hz", ge=0.4, le=12)
    power: int = parameter(100, "Power that the band must exceed", ge=0, le=1_000_000)
    ratio: int = parameter(57, "Share of the power that must lie in the band", "%", ge=0, le=100)
    warn_after: int = parameter(5, "Warn when shaking lasts longer than this", "s", ge=0, le=120)
    alarm_after: int = parameter(10, "Alarm when it lasts longer than this", "s", ge=0, le=120)

    @model_validator(mode="after")
    def _check_band(self) -> Self:
        if _bin(self.high) <= _bin(self.low):
            raise ValueError("high must be at least 0.2 Hz above low")
        return self


class Osd(Detector[OsdParameters]):
    name = "osd"
    summary = "Shaking at 3 to 8 Hz for 15 s: the classic rule of OpenSeizureDetector."
    caution = "Quiet at night, but alarms dozens of times a day during ordinary activity."
    needs = (MOTION,)
    slowest_motion = 8.0  # Below this, a convulsion's rhythm is aliased out of the band.
    parameter_class = OsdParameters

    def framing(self, signal: str, hz: float) -> tuple[int, int]:
        size = max(1, round(FRAME_SECONDS * hz))
        return size, size

    def measure(self, signal: str, frames: Array, hz: float, channels: tuple[str, ...]) -> Array:
        """Per frame: total power, band power, their ratio, and the band's strongest frequency."""
        milli_g = magnitude(frames) * 1000
        spectrum = np.fft.rfft(milli_g)[:, : _CUT_OFF_BIN + 1] * (_SAMPLES / milli_g.shape[1])
        power = np.zeros((len(frames), _CUT_OFF_BIN + 1))  # bins past a slow sensor's reach stay 0
        power[:, : spectrum.shape[1]] = spectrum.real**2 + spectrum.imag**2
        low = _bin(self.parameters.low)
        band = power[:, low : _bin(self.parameters.high)]
        total = np.maximum(np.floor(power[:, 1:].sum(axis=1) / (2 * _SAMPLES) / 1000), 1)
        in_band = np.floor(band.mean(axis=1) / 1000)
        peak = (low + band.argmax(axis=1)) / FRAME_SECONDS
        return np.column_stack([total, in_band, np.floor(10 * in_band / total), peak])

    def step(self, state: State, frames: Mapping[str, Frames]) -> list[Verdict]:
        # `counter` is the seconds of shaking. As in the original, an alarm ends in a warning.
        settings, verdicts = self.parameters, []
        for signal, end, gap, (_, power, ratio, peak) in in_time_order(frames):
            if gap:
                state.update(counter=0, level=Level.OK)
            counter, level = state.get("counter", 0), Level(state.get("level", Level.OK))
            if power > settings.power and ratio > settings.ratio:
                if not counter:
                    state["onset"] = end - frames[signal].seconds
                counter += FRAME_SECONDS
                level = Level.WARNING if counter > settings.warn_after else Level.OK
                level = Level.ALARM if counter > settings.alarm_after else level
                reason = reasons.RHYTHMIC % {"hz": peak, "seconds": end - state["onset"]}
            elif level is Level.ALARM:
                counter, level, reason = settings.warn_after + 1, Level.WARNING, reasons.EASED
            else:
                counter, level, reason = 0, Level.OK, ""
            state.update(counter=counter, level=level)
            score = ratio if power > settings.power else 0.0
            onset = state["onset"] if counter else end
            verdicts.append(Verdict(end, level, score, onset, reason, TONIC_CLONIC))
        return verdicts


def _bin(hz: float) -> int:
    return int(hz * FRAME_SECONDS + 1e-9)
