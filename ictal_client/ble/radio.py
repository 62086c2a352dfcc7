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
#: Every call to the system's Bluetooth has a limit, since one that hung would never be retried.
CALL_SECONDS = 10.0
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
    """The devices nearby, nearest first. It ends early on hearing an address in ``until``."""
    heard = asyncio.Event()

    def note(device: BLEDevice, _: AdvertisementData) -> None:
        if device.address.upper() in until:
            heard.set()

    async with asyncio.timeout(seconds + CALL_SECONDS):
        async with BleakScanner(note) as scanner:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await heard.wait()
        # BlueZ keeps the connections of a program that was killed, and a connected device does
        # not advertise.
        connected = await (await BleakAdapter.get()).get_connected_devices(kinds.SERVICES)
    found = {device.address: _found(device, None) for device in connected}
    for address, (
        device,
        advertisement,
    ) in scanner.discovered_devices_and_advertisement_data.items():
        found[address] = _found(device, advertisement)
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
    """Scans and connects for one device at a time, because BlueZ can fail when asked for more."""

    def __init__(self) -> None:
        self._turn = asyncio.Lock()
        self._wanted: set[str] = set()
        self._heard: dict[str, BLEDevice] = {}

    @asynccontextmanager
    async def connected(self, address: str) -> AsyncIterator[Peripheral]:
        """Connect for the length of a block. Raises one of ``FAILURES`` if that cannot be done."""
        peripheral = None
        self._wanted.add(address)
        try:
            while not peripheral:
                async with self._turn:
                    if device := await self._find(address):
                        peripheral = Peripheral(device)
                        await peripheral.connect()
            self._wanted.discard(address)
            yield peripheral
        finally:
            self._wanted.discard(address)
            self._heard.pop(address, None)
            if peripheral:
                await peripheral.disconnect()

    async def _find(self, address: str) -> BLEDevice | None:
        """None if another device has been heard, and is to have its turn first."""
        # One scan serves all who wait, so a device that is away does not hold up the others.
        if not self._heard:
            found = await scan(SEARCH_SECONDS, until=self._wanted)
            self._heard = {f.address: f.device for f in found if f.address in self._wanted}
        if not self._heard:
            raise ConnectionError("it is out of range, switched off, or in use by a phone")
        return self._heard.pop(address, None)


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
