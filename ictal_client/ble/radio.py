"""This machine's Bluetooth adapter, which all the devices share."""

import asyncio
from collections.abc import AsyncIterator, Callable, Collection
from contextlib import asynccontextmanager, suppress
from typing import NamedTuple

from bleak import BleakAdapter, BleakClient, BleakScanner
from bleak.backends.characteristic import BleakGATTCharacteristic
from bleak.backends.device import BLEDevice
from bleak.backends.scanner import AdvertisementData
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError, BleakError

from ictal_client.ble import kinds

#: A PineTime that has been alone for a while advertises about once a second.
SEARCH_SECONDS = 4.0
CONNECT_SECONDS = 20.0
#: Every call to a device has a limit, since one that hung would never be tried again.
CALL_SECONDS = 10.0
#: A search also waits for other devices to finish connecting.
_LONGEST_SEARCH = 120.0
#: What bleak, and the D-Bus library under it, raise when Bluetooth or a device fails.
FAILURES = (BleakError, OSError, EOFError)


class Found(NamedTuple):
    device: BLEDevice
    address: str
    name: str
    #: What it seems to be. Only connecting to it makes sure.
    kind: str | None
    #: The signal's strength in dBm, or None if it is already connected to this machine.
    strength: int | None


async def scan(seconds: float, until: Collection[str] = ()) -> list[Found]:
    """The devices nearby, nearest first. It ends early once all addresses in ``until`` are heard.

    A process that goes on must never cancel this. BlueZ could be left scanning for it, and would
    then refuse every later scan.
    """
    heard, enough = set(), asyncio.Event()

    def note(device: BLEDevice, _: AdvertisementData) -> None:
        heard.add(device.address.upper())
        if until and heard.issuperset(until):
            enough.set()

    async with BleakScanner(note) as scanner:
        with suppress(TimeoutError):
            async with asyncio.timeout(seconds):
                await enough.wait()
    # BlueZ keeps the connections of a program that was killed, and a connected device does not
    # advertise.
    connected = await (await BleakAdapter.get()).get_connected_devices(kinds.SERVICES)
    found = {device.address: _found(device, None) for device in connected}
    for device, advertisement in scanner.discovered_devices_and_advertisement_data.values():
        found[device.address] = _found(device, advertisement)
    return sorted(found.values(), key=lambda each: -(each.strength or 0))


def _found(device: BLEDevice, advertisement: AdvertisementData | None) -> Found:
    # Anyone nearby chooses this text, so it must not reach a terminal as control characters.
    name = "".join(c if c.isprintable() else "?" for c in device.name or "")[:40]
    kind = kinds.guess(name, advertisement.service_uuids if advertisement else ())
    return Found(device, device.address.upper(), name, kind, advertisement and advertisement.rssi)


class Peripheral:
    """A connected device."""

    def __init__(self, device: BLEDevice) -> None:
        self.gone = asyncio.Event()
        self._client = BleakClient(device, lambda _: self.gone.set(), timeout=CONNECT_SECONDS)

    async def connect(self) -> None:
        async with asyncio.timeout(CONNECT_SECONDS + CALL_SECONDS):
            await self._client.connect()
        self.gone.clear()  # bleak may have needed more than one attempt.

    async def disconnect(self) -> None:
        with suppress(*FAILURES):
            async with asyncio.timeout(CALL_SECONDS):
                await self._client.disconnect()

    def has(self, uuid: str) -> bool:
        return any(each.uuid == uuid for each in self._client.services.characteristics.values())

    def _characteristic(self, uuid: str) -> BleakGATTCharacteristic:
        """The first with this UUID. A device with two batteries, for example, has two."""
        found = self._client.services.characteristics
        return next(found[handle] for handle in sorted(found) if found[handle].uuid == uuid)

    async def read(self, uuid: str) -> bytes:
        async with asyncio.timeout(CALL_SECONDS):
            return bytes(await self._client.read_gatt_char(self._characteristic(uuid)))

    async def write(self, uuid: str, value: bytes) -> None:
        async with asyncio.timeout(CALL_SECONDS):
            await self._client.write_gatt_char(self._characteristic(uuid), value)

    async def subscribe(self, uuid: str, on_packet: Callable[[bytes], None]) -> None:
        async with asyncio.timeout(CALL_SECONDS):
            await self._client.start_notify(
                self._characteristic(uuid), lambda _, packet: on_packet(bytes(packet))
            )


class Radio:
    """Scans or connects for one device at a time, because BlueZ can fail when asked for more."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._wanted: set[str] = set()
        self._scan: asyncio.Task[list[Found]] | None = None

    @asynccontextmanager
    async def connected(self, address: str) -> AsyncIterator[Peripheral]:
        """Connect for the length of a block. Raises one of ``FAILURES`` if that cannot be done."""
        peripheral = Peripheral(await self._find(address))
        try:
            async with self._turn:
                await peripheral.connect()
            yield peripheral
        finally:
            await peripheral.disconnect()

    async def _find(self, address: str) -> BLEDevice:
        # One scan serves all who wait, so devices that are away do not hold up the others.
        if not self._scan or self._scan.done():
            self._scan = asyncio.create_task(self._scan_in_turn())
        self._wanted.add(address)
        try:
            async with asyncio.timeout(_LONGEST_SEARCH):
                found = await asyncio.shield(self._scan)
        finally:
            self._wanted.discard(address)
        for each in found:
            if each.address == address:
                return each.device
        raise ConnectionError("it is out of range, switched off, or in use by a phone")

    async def _scan_in_turn(self) -> list[Found]:
        async with self._turn:
            return await scan(SEARCH_SECONDS, until=self._wanted)


def explain(error: BaseException) -> str:
    """A failure of Bluetooth, in words for a person."""
    name = error.dbus_error if isinstance(error, BleakDBusError) else ""
    if isinstance(error, FileNotFoundError | ConnectionRefusedError) or "ServiceUnknown" in name:
        return "this machine's Bluetooth service is not running. On Linux, install and start bluez"
    if "AccessDenied" in name:
        return "this account may not use Bluetooth. On Linux, add it to the group bluetooth"
    if isinstance(error, BleakBluetoothNotAvailableError):
        return str(error.args[0]).rstrip(".")
    return str(error) or ("it does not answer" if isinstance(error, TimeoutError) else repr(error))
