"""Choosing whose motion to use, when a recording holds that of a watch and of a phone."""

import re
from collections.abc import Mapping

from biosignals.files import gravity
from biosignals.recording import Signal

#: The devices, from the likeliest to be worn, and the words for each in a file's or column's name.
_DEVICES = {
    "watch": r"watch|wrist",
    "phone": r"(?<!head)(?<!ear)(?<!micro)phone",
    "headphones": r"headphone|earphone|airpod|earbud",
}
#: A device that nobody wears stays under this spread, in g, but for being put down and picked up.
_STILL, _HANDLED_SECONDS = 0.05, 8


def device_named(*names: str) -> str:
    """The device in the first of ``names`` that has one. Apps leave the phone itself unnamed."""
    found = (d for name in names for d, words in _DEVICES.items() if re.search(words, name.lower()))
    return next(found, "phone")


def choose(motions: Mapping[str, Signal]) -> str:
    """The device likeliest to be worn, passing over any that lies still while another moves."""
    ranked = [device for device in _DEVICES if device in motions]
    return next((device for device in ranked if _moves(motions[device])), ranked[0])


def _moves(motion: Signal) -> bool:
    blocks = gravity.blocks_of(motion.values.reshape(len(motion.values), -1), motion.hz)
    moving = (blocks.var(axis=1).sum(axis=1) > _STILL**2).sum()
    return bool(moving * blocks.shape[1] / motion.hz > _HANDLED_SECONDS)
