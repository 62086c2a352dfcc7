"""The kinds of device that the bridge knows, one module for each."""

from collections.abc import Collection
from dataclasses import replace

from ictal_client.ble.kinds import bangle, battery, heart_rate, oximeter, pinetime
from ictal_client.ble.profile import Gatt, Profile, Unusable

#: The watches come first, because they also offer the heart-rate service.
_KINDS = (pinetime, bangle, oximeter, heart_rate)
SERVICES = [kind.SERVICE for kind in _KINDS]


def guess(name: str, services: Collection[str]) -> str | None:
    """The kind that a device's advertisement suggests. The watches advertise only their names."""
    for watch in (pinetime, bangle):
        if name.startswith(watch.ADVERTISED_NAME):
            return watch.KIND
    return next((kind.KIND for kind in _KINDS if kind.SERVICE in services), None)


async def identify(gatt: Gatt) -> Profile:
    """The profile of a connected device, with whatever standard services it has besides."""
    profiles = [profile for kind in _KINDS if (profile := await kind.recognise(gatt))]
    if not profiles:
        raise Unusable(
            "it has no standard heart-rate or oximeter service, and none of OpenSeizureDetector's. "
            "A Bangle.js needs that project's widget, and must be showing its clock"
        )
    sources = [source for profile in profiles for source in profile.sources]
    sources += [battery.SOURCE] if gatt.has(battery.SOURCE.uuid) else []
    first = {source.uuid: source for source in reversed(sources)}
    return replace(profiles[0], sources=tuple(s for s in sources if first[s.uuid] is s))
