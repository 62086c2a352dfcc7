"""The three named settings."""

from typing import Literal, NamedTuple

SettingName = Literal["sensitive", "balanced", "quiet"]


class Setting(NamedTuple):
    """How readily the recorded network and the rest rule alarm, and what came of that."""

    #: False alarms per 24 h that the network may raise on the recordings that it was fitted to.
    allowance: float
    #: Shaking of 0.1 g is from rest if the wearer moved for less than this share of five minutes.
    rest_below: float
    #: Under cross-validation: episodes caught, of 31, and false alarms per 24 h of nurses' work.
    caught: int
    false_alarms: float

    @property
    def figures(self) -> str:
        """For the person who chooses."""
        return (
            f"caught {self.caught} of 31 recorded seizures, "
            f"with {self.false_alarms:g} false alarms per 24 h of work"
        )


SETTINGS: dict[SettingName, Setting] = {
    "sensitive": Setting(4.0, 0.45, 24, 15),
    "balanced": Setting(0.5, 0.3, 23, 2.2),
    "quiet": Setting(0.1, 0.2, 22, 0.7),
}
