"""An Ictal wearable: ESP32 or ESP8266, MPU-6050, active buzzer, cancel button.

NOT YET TRIED ON A BOARD. Wiring and calibration are in docs/guides/boards.md.
"""

import random
import struct
import time

import network
from machine import Pin, SoftI2C
from umqtt.simple import MQTTClient, MQTTException
from wearable import PATIENCE, SmallReads, WaitingSocket, Wearable

WIFI_NAME, WIFI_PASSWORD = "your network", "its password"
# From the device's page in the admin.
HOST, PORT = "ictal.local", 1883
USERNAME, PASSWORD = "USERNAME", "PASSWORD"
TOPIC = "ictal/v1/SHARD/USERNAME"

MPU = 0x68
# Wake; pass up to 10 Hz, for sampling at 25 Hz; ±8 g, which is 4,096 counts to 1 g.
MPU_SETTINGS = ((0x6B, b"\x00"), (0x1A, b"\x05"), (0x1C, b"\x10"))
# The milliseconds for which the broker may keep one call waiting, and the least between tries.
GIVE_UP, RETRY = 10_000, 5000
# A second of windows. An older message is dropped, since Ictal dates a cancel on arrival.
MOST_WAITING = 5


class Board:
    def __init__(self):
        self.buzzer, self.button = Pin(13, Pin.OUT), Pin(14, Pin.IN, Pin.PULL_UP)
        self.i2c = SoftI2C(scl=Pin(5), sda=Pin(4))
        self.sensor_ready, self.mqtt, self.outbox = False, None, []
        self.wearable = Wearable(self, boot=random.getrandbits(16))
        self.ticked_at, self.began_at, self.connected_at, self.retry_at = time.ticks_ms(), 0, 0, 0

    def read_motion(self):
        try:
            if not self.sensor_ready:
                for register, value in MPU_SETTINGS:
                    self.i2c.writeto_mem(MPU, register, value)
            xyz = struct.unpack(">hhh", self.i2c.readfrom_mem(MPU, 0x3B, 6))
        except OSError:
            xyz = ()
        self.sensor_ready = any(xyz)  # after losing power it sleeps, and reads 0
        return xyz if self.sensor_ready else None

    def button_is_down(self):
        return not self.button.value()

    def set_buzzer(self, on):
        self.buzzer.value(on)

    def publish(self, message):
        # This may be called while umqtt waits in the middle of a packet, so `step` sends it.
        if self.mqtt:
            self.outbox.append(message)
            del self.outbox[:-MOST_WAITING]

    def tick(self):
        time.sleep_ms(1)
        before, self.ticked_at = self.ticked_at, time.ticks_ms()
        self.wearable.tick(time.ticks_diff(self.ticked_at, before))

    def wait(self):
        """Keep the sensor, the button and the buzzer going while umqtt waits for the broker."""
        self.tick()
        if self.wearable.now - self.began_at > GIVE_UP:
            raise OSError("the broker does not answer")

    def connect(self):
        self.mqtt = MQTTClient(USERNAME, HOST, PORT, USERNAME, PASSWORD, keepalive=15)
        self.mqtt.set_callback(lambda _topic, payload: self.wearable.hear(payload))
        try:
            self.mqtt.connect(timeout=2)
        finally:
            # That is the one call that blocks, and looking up a name has no timeout. The longer it
            # took, the longer the button and the buzzer get before the next try.
            self.tick()
            now = self.connected_at = self.wearable.now
            self.retry_at, self.began_at = now + max(RETRY, 4 * (now - self.began_at)), now
        self.mqtt.sock = SmallReads(WaitingSocket(self.mqtt.sock, self.wait))
        self.mqtt.subscribe(TOPIC + "/down")

    def exchange(self):
        if self.wearable.now - max(self.wearable.receipt_at, self.connected_at) > PATIENCE:
            raise OSError("the connection is dead")  # umqtt does not notice that
        self.mqtt.check_msg()
        if self.outbox:
            self.mqtt.publish(TOPIC + "/up", self.outbox.pop(0))

    def step(self):
        self.tick()
        self.began_at = now = self.wearable.now
        try:
            if self.mqtt:
                self.exchange()
            elif wifi.isconnected() and now >= self.retry_at and not self.wearable.is_pressing():
                self.connect()
        except (OSError, IndexError, AssertionError, MQTTException):  # umqtt's ways to fail
            if self.mqtt and self.mqtt.sock:
                self.mqtt.sock.close()
            self.mqtt, self.outbox = None, []


wifi = network.WLAN(network.STA_IF)
wifi.active(True)
wifi.connect(WIFI_NAME, WIFI_PASSWORD)
board = Board()
while True:
    board.step()
