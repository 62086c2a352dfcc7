"""The three named settings."""

from typing import Literal, NamedTuple

SettingName = Literal["sensitive", "balanced", "quiet"]


class Setting(NamedTuple):
    """How readily the recorded network and the rest rule alarm."""

    #: False alarms per 24 h that the network may raise on the recordings that it was fitted to.
    allowance: float
    #: A wearer who moved for less than this share of the last five minutes is at rest.
    rest_below: float


SETTINGS: dict[SettingName, Setting] = {
    "sensitive": Setting(4.0, 0.4),
    "balanced": Setting(0.8, 0.2),
    "quiet": Setting(0.15, 0.1),
}
