"""A stand-in for a Bluetooth adapter and BlueZ, so that bleak runs as it does on Linux.

It offers BlueZ's documented D-Bus interface (the manual pages org.bluez.Adapter, Device,
GattService and GattCharacteristic) on a real D-Bus of its own. Behind that, Bumble's Bluetooth
stack talks to the virtual peripherals.
"""

import asyncio
import shutil
import threading
from contextlib import ExitStack, suppress
from functools import partial
from uuid import UUID

import pytest
from bumble.att import ATT_Error
from bumble.controller import Controller
from bumble.core import AdvertisingData
from bumble.device import Device, Peer
from bumble.hci import Address
from bumble.host import Host
from bumble.link import LocalLink
from bumble.transport.common import AsyncPipeSink
from dbus_fast import DBusError, Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from operations.launcher.processes import Process
from tests.servers import running

needs_dbus = pytest.mark.skipif(not shutil.which("dbus-daemon"), reason="needs dbus-daemon")

HCI0 = "/org/bluez/hci0"
ADAPTER, DEVICE = "org.bluez.Adapter1", "org.bluez.Device1"
SERVICE, CHARACTERISTIC = "org.bluez.GattService1", "org.bluez.GattCharacteristic1"
OBJECTS, PROPERTIES = "org.freedesktop.DBus.ObjectManager", "org.freedesktop.DBus.Properties"
TYPES = {"Adapter": "o", "Device": "o", "Service": "o", "RSSI": "n", "Value": "ay"}
FLAGS = {0x02: "read", 0x04: "write-without-response", 0x08: "write", 0x10: "notify"}
FLAGS |= {0x20: "indicate"}
CONFIG = """<busconfig><listen>{}</listen><auth>EXTERNAL</auth><policy context="default">
<allow send_destination="*"/><allow receive_sender="*"/><allow own="*"/></policy></busconfig>"""


async def powered_device(link, address):
    controller = Controller(address, link=link)
    device = Device(address=Address(address), host=Host(controller, AsyncPipeSink(controller)))
    await device.power_on()
    return device


def variants(properties):
    plain = {bool: "b", str: "s", list: "as"}
    return {k: Variant(TYPES.get(k) or plain[type(v)], v) for k, v in properties.items()}


def text_of(uuid):
    return str(UUID(bytes=uuid.to_bytes(force_128=True)[::-1]))


class BlueZ:
    """`with BlueZ(socket) as bluez:` serves from a thread. Give a process `bluez.env`."""

    def __init__(self, socket):
        self.socket, self.address = socket, f"unix:path={socket}"
        self.env = {"DBUS_SYSTEM_BUS_ADDRESS": self.address}
        self._objects, self._peers, self._attributes = {}, {}, {}
        #: How many scans have begun, and the seconds that it takes to confirm each.
        self.scans, self.scan_delay = 0, 0
        self._scanners, self._tasks, self._is_connecting = set(), set(), False

    def __enter__(self):
        config = self.socket.with_suffix(".conf")
        config.write_text(CONFIG.format(self.address))
        self.socket.unlink(missing_ok=True)
        command = ["dbus-daemon", "--nofork", f"--config-file={config}"]
        daemon = Process("dbus", command, config.parent, config.with_suffix(".log"))
        with ExitStack() as stack:
            stack.enter_context(running(daemon, self.socket.exists))
            self._loop = asyncio.new_event_loop()
            stack.callback(self._loop.close)
            thread = threading.Thread(target=self._loop.run_forever)
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._loop.call_soon_threadsafe, self._loop.stop)
            self.do(self._start())
            stack.callback(lambda: self.do(self._stop()))
            self._exit = stack.pop_all()
        return self

    def __exit__(self, *exception):
        self._exit.close()

    def do(self, coroutine):
        """Run something on the virtual radio's thread, and wait for it."""
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(60)

    def add(self, peripheral):
        self.do(peripheral.start(self._link))
        return peripheral

    async def power(self, on):
        for peer in list(self._peers.values()):
            await peer.connection.disconnect()
        self._change(HCI0, ADAPTER, Powered=on)

    async def _start(self):
        self._link = LocalLink()
        self._central = await powered_device(self._link, "F0:00:00:00:00:00")
        self._central.on("advertisement", self._on_advertisement)
        await self._central.start_scanning()
        self._bus = await MessageBus(self.address).connect()
        self._bus.add_message_handler(self._on_message)
        self._add(HCI0, ADAPTER, Address="F0:00:00:00:00:00", Powered=True, Roles=["central"])
        await self._bus.request_name("org.bluez")

    async def _stop(self):
        for task in (tasks := asyncio.all_tasks() - {asyncio.current_task()}):
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        self._bus.disconnect()
        with suppress(EOFError, OSError):
            await self._bus.wait_for_disconnect()

    def _signal(self, path, interface, member, signature, *body):
        if self._bus.connected:
            self._bus.send(Message.new_signal(path, interface, member, signature, list(body)))

    def _add(self, path, interface, **properties):
        self._objects[path] = {interface: variants(properties)}
        self._signal("/", OBJECTS, "InterfacesAdded", "oa{sa{sv}}", path, self._objects[path])

    def _change(self, path, interface, **properties):
        if path in self._objects:
            self._objects[path][interface] |= (changed := variants(properties))
            self._signal(path, PROPERTIES, "PropertiesChanged", "sa{sv}as", interface, changed, [])

    def _on_advertisement(self, advertisement):
        if not self._scanners:
            return
        address, data = advertisement.address.to_string(False), advertisement.data
        path = f"{HCI0}/dev_{address.replace(':', '_')}"
        if path in self._objects:
            self._change(path, DEVICE, RSSI=advertisement.rssi)
            return
        name = data.get(AdvertisingData.COMPLETE_LOCAL_NAME)
        services = data.get(AdvertisingData.COMPLETE_LIST_OF_16_BIT_SERVICE_CLASS_UUIDS) or []
        properties = {"Address": address, "Name": name, "Alias": name, "Adapter": HCI0}
        properties |= {"UUIDs": list(map(text_of, services)), "RSSI": advertisement.rssi}
        self._add(path, DEVICE, Connected=False, ServicesResolved=False, **properties)

    def _on_message(self, message):
        if message.message_type != MessageType.METHOD_CALL:
            return False
        self._tasks.add(task := asyncio.create_task(self._answer(message)))
        task.add_done_callback(self._tasks.discard)
        return True

    async def _answer(self, message):
        try:
            if message.path != "/" and message.path not in self._objects:
                raise DBusError("org.freedesktop.DBus.Error.UnknownObject", "No such object")
            signature, body = await getattr(self, message.member)(message) or ("", [])
            reply = Message.new_method_return(message, signature, body)
        except DBusError as error:
            reply = Message.new_error(message, error.type, error.text)
        except ATT_Error:
            reply = Message.new_error(message, "org.bluez.Error.NotPermitted", "Not paired")
        except (asyncio.CancelledError, TimeoutError):
            reply = Message.new_error(message, "org.bluez.Error.Failed", "Not connected")
        if self._bus.connected:
            self._bus.send(reply)

    async def GetManagedObjects(self, message):
        return "a{oa{sa{sv}}}", [self._objects]

    async def SetDiscoveryFilter(self, message):
        """Every virtual device is an LE one, so no filter that bleak sets leaves any out."""

    async def StartDiscovery(self, message):
        if message.sender in self._scanners:
            raise DBusError("org.bluez.Error.InProgress", "Operation already in progress")
        self._scanners.add(message.sender)
        self.scans += 1
        await asyncio.sleep(self.scan_delay)

    async def StopDiscovery(self, message):
        self._scanners.discard(message.sender)

    async def Connect(self, message):
        if self._is_connecting:
            raise DBusError("org.bluez.Error.InProgress", "In Progress")
        path, self._is_connecting = message.path, True
        try:
            address = Address(self._objects[path][DEVICE]["Address"].value)
            connection = await self._central.connect(address, timeout=10)
        except Exception:
            raise DBusError("org.bluez.Error.Failed", "Software caused connection abort") from None
        finally:
            self._is_connecting = False
        self._peers[path] = peer = Peer(connection)
        connection.on("disconnection", lambda _: self._on_disconnection(path))
        self._change(path, DEVICE, Connected=True)
        for service in await peer.discover_services():
            parent = f"{path}/service{service.handle:04x}"
            self._add(parent, SERVICE, UUID=text_of(service.uuid), Device=path, Primary=True)
            for each in await service.discover_characteristics():
                child = f"{parent}/char{each.handle:04x}"
                self._attributes[child] = each
                flags = [name for bit, name in FLAGS.items() if each.properties & bit]
                self._add(
                    child, CHARACTERISTIC, UUID=text_of(each.uuid), Service=parent, Flags=flags
                )
        uuids = [text_of(service.uuid) for service in peer.services]
        self._change(path, DEVICE, UUIDs=uuids, ServicesResolved=True)

    async def Disconnect(self, message):
        if peer := self._peers.get(message.path):
            await peer.connection.disconnect()

    def _on_disconnection(self, path):
        del self._peers[path]
        self._change(path, DEVICE, ServicesResolved=False, Connected=False)
        for child in sorted((p for p in self._objects if p.startswith(f"{path}/")), reverse=True):
            self._signal(
                "/", OBJECTS, "InterfacesRemoved", "oas", child, [*self._objects.pop(child)]
            )

    async def ReadValue(self, message):
        value = bytes(await self._attributes[message.path].read_value())
        self._on_value(message.path, value)
        return "ay", [value]

    async def WriteValue(self, message):
        value, options = message.body
        is_request = options["type"].value == "request"
        await self._attributes[message.path].write_value(bytes(value), with_response=is_request)

    async def StartNotify(self, message):
        attribute, properties = self._attributes[message.path], self._objects[message.path]
        if not attribute.properties & 0x30:
            raise DBusError("org.bluez.Error.NotSupported", "Operation is not supported")
        if "Notifying" not in properties[CHARACTERISTIC]:
            await attribute.subscribe(partial(self._on_value, message.path))
            self._change(message.path, CHARACTERISTIC, Notifying=True)

    def _on_value(self, path, value):
        self._change(path, CHARACTERISTIC, Value=bytes(value))
