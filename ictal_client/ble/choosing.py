"""Finding the devices that a person means, and making sure of what they are."""

import asyncio
import sys
from collections.abc import Mapping, Sequence

from ictal_client.ble import kinds, radio
from ictal_client.ble.profile import Unusable
from ictal_client.ble.radio import Found
from ictal_client.ble.remembered import Device

SCAN_SECONDS = 6.0
_HINT = "Bring it close, wake it, and disconnect it from any phone"


def nearby(until: Sequence[str] = ()) -> list[Found]:
    limit = SCAN_SECONDS + 3 * radio.CALL_SECONDS
    try:
        return asyncio.run(asyncio.wait_for(radio.scan(SCAN_SECONDS, until), limit))
    except radio.FAILURES as error:
        raise ValueError(f"Bluetooth cannot be used: {radio.explain(error)}") from None


def show(found: Sequence[Found], owners: Mapping[str, str]) -> list[Found]:
    """Print the devices that Ictal can use, numbered, and return them."""
    usable = [each for each in found if each.kind or each.address in owners]
    for number, each in enumerate(usable, 1):
        strength = "connected" if each.strength is None else f"{each.strength} dBm"
        owner = f"  sends as {owners[each.address]}" if each.address in owners else ""
        print(
            f"{number:>2}  {each.address}  {each.kind or '':<16}  {strength:>9}  {each.name}{owner}"
        )
    if not usable:
        print(f"No watch, strap or oximeter was found. {_HINT}.")
    if others := [
        f"{each.name} ({each.address})" for each in found if each.name and each not in usable
    ]:
        print(f"Also nearby, of no kind that Ictal knows: {', '.join(others)}")
    return usable


def ask(usable: Sequence[Found]) -> list[str]:
    """The addresses that a person picks. Even a lone device may be a neighbour's."""
    if not usable:
        raise ValueError("nothing was added")
    if not sys.stdin.isatty():
        raise ValueError("name this wearer's devices with --device ADDRESS")
    choices = {str(number): each.address for number, each in enumerate(usable, 1)}
    try:
        words = input("Which are this wearer's? Type their numbers: ").replace(",", " ").split()
    except EOFError:
        words = []
    if not words or not choices.keys() >= set(words):
        raise ValueError(f"nothing was added: type numbers from 1 to {len(usable)}")
    return [choices[word] for word in words]


def address_of(wanted: str, found: Sequence[Found]) -> str:
    """The address of the one device that has this address or name."""
    matches = [
        each.address
        for each in found
        if each.address == spelled(wanted) or each.name.casefold() == wanted.strip().casefold()
    ]
    if not matches:
        raise ValueError(f"{wanted} was not found. {_HINT}")
    if len(matches) > 1:
        raise ValueError(f"several devices are named {wanted}: give one of {', '.join(matches)}")
    return matches[0]


def spelled(address: str) -> str:
    """An address as the bridge writes it. On macOS an address is a UUID, which keeps its dashes."""
    address = address.strip().upper()
    return address.replace("-", ":") if len(address) == 17 else address


def identify(address: str) -> Device:
    """Connect once, so that a device that cannot work is refused now and not at night."""

    async def connect() -> Device:
        async with radio.Radio().connected(address) as peripheral:
            profile = await kinds.identify(peripheral)
        return Device(profile.kind, profile.is_watch)

    try:
        return asyncio.run(connect())
    except Unusable as error:
        raise ValueError(f"{address} cannot be used: {error}") from None
    except radio.FAILURES as error:
        raise ValueError(f"{address} did not connect: {radio.explain(error)}") from None
