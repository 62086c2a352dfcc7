"""Virtual devices on Bumble, which behave as their firmware's source and the Bluetooth SIG say.

The watches follow OpenSeizureDetector's PineTimeSD and BangleSD. Their motion is simulated.
"""

import asyncio
import itertools
import random
import struct
import time
from math import hypot

from bumble.att import ATT_Error, ErrorCode
from bumble.core import UUID, AdvertisingData
from bumble.gatt import Characteristic, CharacteristicValue, Service

from biosignals.simulation import simulate
from tests.ictal_client.ble.bluez import powered_device

_numbers = itertools.count(1)
READ_NOTIFY = "READ,NOTIFY"


def resting():
    rng = random.Random(0)
    while True:
        yield [rng.gauss(mean, 0.003) for mean in (0.1, -0.2, 0.97)]


def convulsing():
    yield from simulate("tonic-clonic", 70, onset=0).signals["acc"].values.tolist()
    yield from resting()


class Peripheral:
    name, advertised, period = "Speaker", (), 1.0

    def __init__(self, name=None):
        self.name = name or self.name
        self.address = f"F0:00:00:00:00:{next(_numbers) % 255 + 1:02X}"
        #: While it hangs, it stays connected and sends nothing.
        self.hangs, self.connections = False, 0
        self._in_range, self._characteristics = True, {}

    @property
    def is_connected(self):
        return bool(self._device.connections)

    def services(self):
        return []

    async def tick(self):
        """What it does once in each `period`."""

    def characteristic(self, uuid, properties, value=b""):
        made = Characteristic(
            uuid, Characteristic.Properties.from_string(properties), "READABLE,WRITEABLE", value
        )
        self._characteristics[uuid] = made
        return made

    async def notify(self, uuid, packet):
        await self._device.notify_subscribers(self._characteristics[uuid], packet)

    async def start(self, link):
        self._device = await powered_device(link, self.address)
        self._device.add_services(self.services())
        self._device.on("connection", self._on_connection)
        await self.come_back()
        self._task = asyncio.create_task(self._work())

    async def walk_away(self):
        self._in_range = False
        await self._device.stop_advertising()
        for connection in list(self._device.connections.values()):
            await connection.disconnect()

    async def come_back(self):
        self._in_range = True
        fields = [(AdvertisingData.COMPLETE_LOCAL_NAME, self.name.encode())]
        if self.advertised:
            listed = b"".join(bytes(UUID(uuid)) for uuid in self.advertised)
            fields.append((AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS, listed))
        await self._device.start_advertising(
            advertising_data=bytes(AdvertisingData(fields)),
            advertising_interval_min=200,
            advertising_interval_max=200,
        )

    def _on_connection(self, connection):
        self.connections += 1
        self.hangs = False
        connection.on("disconnection", lambda _: self.come_back() if self._in_range else None)

    async def _work(self):
        for due in itertools.count(time.monotonic(), self.period):
            await asyncio.sleep(due - time.monotonic())
            if not self.hangs:
                await self.tick()


class Watch(Peripheral):
    """Set `motion` to an iterator of samples in g, and `damage` to spoil or lose its packets."""

    def __init__(self, name=None):
        super().__init__(name)
        self.motion, self.damage, self.pulse = resting(), lambda packet: packet, 72
        self.statuses = []

    def status(self, uuid, properties):
        def read(_):
            self.statuses.append(-1)  # The firmware treats any access as a write.
            return b""

        value = CharacteristicValue(read=read, write=lambda _, data: self.statuses.append(data[0]))
        return self.characteristic(uuid, properties, value)

    async def send_motion(self, uuid, packet):
        if (packet := self.damage(packet)) is not None:
            await self.notify(uuid, packet)


class PineTime(Watch):
    name, period = "InfiniTime", 100 / 1024
    ID = "0003{:04x}-78fc-48fe-8e23-433b3a1942d0".format

    def __init__(self, name=None, osd=True, wants_pairing=False):
        super().__init__(name)
        self._osd, self._wants_pairing, self._queued, self._notified = osd, wants_pairing, 0, 72

    def services(self):
        def battery(_):
            if self._wants_pairing:
                raise ATT_Error(ErrorCode.INSUFFICIENT_AUTHENTICATION)
            return bytes([81])

        motion = [self.characteristic(self.ID(n), READ_NOTIFY) for n in (1, 2)]
        motion += [self.status(self.ID(0x78), "READ,WRITE")] if self._osd else []
        pulse = CharacteristicValue(read=lambda _: bytes([0, self.pulse]))
        level = self.characteristic("2A19", READ_NOTIFY, CharacteristicValue(read=battery))
        return [
            Service(self.ID(0), motion),
            Service("180D", [self.characteristic("2A37", READ_NOTIFY, pulse)]),
            Service("180F", [level]),
        ]

    async def tick(self):
        count, self._queued = divmod(self._queued + 25 * self.period, 1)
        rows = list(itertools.islice(self.motion, int(count)))[:3]
        counts = [max(-4096, min(4094, round(1024 * g))) for row in rows for g in row]
        await self.send_motion(self.ID(2), struct.pack(f"<{len(counts)}h", *counts))
        if self.pulse != self._notified:
            self._notified = self.pulse
            await self.notify("2A37", bytes([0, self.pulse]))


class Bangle(Watch):
    name = "Bangle.js 1a2b"
    ID = "000085e9-{:04x}-1000-8000-00805f9b34fb".format

    def __init__(self, name=None, motion_format=0):
        super().__init__(name)
        self._format, self._count = motion_format, 3 if motion_format == 3 else 18
        self.period = self._count / 25

    def services(self):
        ours = [self.characteristic(self.ID(n), READ_NOTIFY) for n in (1, 2)]
        texts = {3: b"BangleJs", 4: b"0.21", 5: bytes([self._format])}
        ours += [self.characteristic(self.ID(n), "READ", value) for n, value in texts.items()]
        pulse = self.characteristic("2A37", READ_NOTIFY, b"\x06\x00")
        return [Service(self.ID(0), ours), Service("180D", [pulse])]

    async def tick(self):
        rows = list(itertools.islice(self.motion, self._count))
        packet = bytes(18)
        if self._format == 0:
            packet = bytes(min(255, int(64 * hypot(*row))) for row in rows)
        elif self._format == 3:
            packet = struct.pack("<9h", *(round(1000 * g) for row in rows for g in row))
        await self.send_motion(self.ID(1), packet)
        await self.notify(self.ID(2), bytes([55]))
        await self.notify("2A37", bytes([0x06, self.pulse % 256]))


class Strap(Peripheral):
    name, advertised = "Chest strap", ("180D",)

    def services(self):
        return [
            Service("180D", [self.characteristic("2A37", "NOTIFY")]),
            Service("180F", [self.characteristic("2A19", "READ", bytes([40]))]),
        ]

    async def tick(self):
        # It has skin contact, and one interval between beats follows the pulse.
        await self.notify("2A37", struct.pack("<BBH", 0b10110, 64, 960))


class Oximeter(Peripheral):
    name, advertised = "Finger clip", ("1822",)

    def __init__(self, name=None, spot_check=False):
        super().__init__(name)
        self._uuid, self._properties = ("2A5E", "INDICATE") if spot_check else ("2A5F", "NOTIFY")

    def services(self):
        return [Service("1822", [self.characteristic(self._uuid, self._properties)])]

    async def tick(self):
        send = self._device.notify_subscribers
        if self._properties == "INDICATE":
            send = self._device.indicate_subscribers
        await send(self._characteristics[self._uuid], struct.pack("<BHH", 0, 97, 66))
