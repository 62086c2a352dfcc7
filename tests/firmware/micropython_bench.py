"""Runs main.py, under MicroPython or CPython, on a made-up clock against a broker that goes silent.

The arguments are the firmware's folder and how the broker fails. It prints what the wearer noticed.
"""

import json
import sys

FOLDER, FAILURE = sys.argv[1:]
ALARM = b'{"type":"state","state":"alarm"}'
#: In milliseconds: when the broker fails and recovers, and when the run ends.
FAILS, RECOVERS, ENDS = 7000, 90_000, 140_000
seen = {"buzzes": [], "published": [], "stalls": [], "frozen": False}


class OverError(Exception):
    pass


class Clock:
    now = 0

    def ticks_ms(self):
        return self.now

    def ticks_diff(self, later, earlier):
        return later - earlier

    def sleep_ms(self, _):
        self.now += 20  # A coarse clock keeps the run short.
        if self.now >= ENDS:
            raise OverError

    def block(self, seconds):
        if seconds is None:
            seen["frozen"] = True
            raise OverError
        seen["stalls"].append(seconds)
        self.now += 1000 * seconds
        raise OSError("timed out")


clock = Clock()


def is_failing():
    return FAILS <= clock.now < RECOVERS


class Socket:
    """As in MicroPython, `setblocking` replaces the timeout, and None means "it would block"."""

    def __init__(self, timeout):
        self.timeout, self.incoming, self.room, self.dead = timeout, b"", 3000, False

    def setblocking(self, blocking):
        self.timeout = None if blocking else 0

    def settimeout(self, timeout):
        self.timeout = timeout

    def close(self):
        pass

    def arrive(self, packet):
        if not self.dead:
            self.incoming += packet

    def read(self, size):
        if is_failing() and not self.dead:
            self.dead = True
            self.incoming += b"\x30\x40half" if FAILURE == "half a packet" else b""
        if len(self.incoming) < size and self.timeout != 0:
            clock.block(self.timeout)
        part, self.incoming = self.incoming[:size], self.incoming[size:]
        return part or None

    def write(self, data, size=None):
        size = len(data[:size])
        if not self.dead:
            return size
        if size > self.room and self.timeout != 0:
            clock.block(self.timeout)
        size = min(size, self.room)
        self.room -= size
        return size or None


class MQTTClient:
    """Uses its socket as umqtt.simple does, with simpler packets: kind, length and payload."""

    def __init__(self, *_, keepalive):
        self.sock = None

    def set_callback(self, callback):
        self.callback = callback

    def connect(self, timeout=None):
        self.raw = self.sock = Socket(timeout)
        self.raw.dead = is_failing()
        if is_failing() and FAILURE == "no name":
            clock.block(7)
        if is_failing() and FAILURE != "no suback":
            clock.block(timeout)

    def subscribe(self, topic):
        self.sock.write(topic)
        self.raw.arrive(b"\x90" + (bytes([0x30, len(ALARM)]) + ALARM) * (clock.now < FAILS))
        if self.raw.dead:
            self.raw.incoming = b"\x30\x02no"  # A message comes first, and clears the timeout.
        while self.wait_msg() != 0x90:
            pass

    def publish(self, topic, message):
        self.sock.write(bytearray(4), 2)
        self.sock.write(message)
        if not self.raw.dead:
            seen["published"].append(clock.now)

    def wait_msg(self):
        kind = self.sock.read(1)
        self.sock.setblocking(True)
        if kind == b"\x30":
            self.callback("down", self.sock.read(self.sock.read(1)[0]))
        return kind and kind[0]

    def check_msg(self):
        self.sock.setblocking(False)
        return self.wait_msg()


class Pin:
    OUT = IN = PULL_UP = on = None

    def __init__(self, *_):
        pass

    def value(self, on=None):
        if on is None:
            return not 12_000 <= clock.now < 13_000  # The wearer holds the button for a second.
        if on != self.on:
            self.on = on
            seen["buzzes"].append([clock.now, bool(on)])
        return None


class Anything:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)

    def __getattr__(self, name):
        return lambda *_, **__: self


sensor = Anything(readfrom_mem=lambda *_: b"\0\0\0\0\x10\0")
simple = Anything(MQTTClient=MQTTClient, MQTTException=ValueError)
sys.path.insert(0, FOLDER)
sys.modules.update({"umqtt": Anything(simple=simple), "umqtt.simple": simple})
sys.modules.update(network=Anything(), machine=Anything(Pin=Pin, SoftI2C=lambda **_: sensor))
with open(FOLDER + "/main.py") as file:  # noqa: PTH123  MicroPython has no pathlib.
    source = file.read().replace("import time\n", "")
try:
    exec(source, {"time": clock})
except OverError:
    print(json.dumps(seen))
