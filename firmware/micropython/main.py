"""An Ictal wearable: ESP32 or ESP8266, MPU-6050, active buzzer, cancel button.

NOT YET TRIED ON A BOARD. Wiring and calibration are in docs/guides/boards.md.
"""

import random
import struct
import time

import network
from machine import Pin, SoftI2C
from umqtt.simple import MQTTClient, MQTTException
from wearable import PATIENCE, SmallReads, Wearable

WIFI_NAME, WIFI_PASSWORD = "your network", "its password"
# From the device's page in the admin.
HOST, PORT = "ictal.local", 1883
USERNAME, PASSWORD = "USERNAME", "PASSWORD"
TOPIC = "ictal/v1/SHARD/USERNAME"

MPU = 0x68
# Wake; pass up to 10 Hz, for sampling at 25 Hz; ±8 g, which is 4,096 counts to 1 g.
MPU_SETTINGS = ((0x6B, b"\x00"), (0x1A, b"\x05"), (0x1C, b"\x10"))


class Board:
    def __init__(self):
        self.buzzer, self.button = Pin(13, Pin.OUT), Pin(14, Pin.IN, Pin.PULL_UP)
        self.i2c = SoftI2C(scl=Pin(5), sda=Pin(4))
        self.sensor_ready, self.mqtt = False, None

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
        if self.mqtt:
            self.attempt(self.mqtt.publish, TOPIC + "/up", message)

    def connect(self, hear):
        self.mqtt = MQTTClient(USERNAME, HOST, PORT, USERNAME, PASSWORD, keepalive=15)
        self.mqtt.set_callback(lambda _topic, payload: hear(payload))
        self.mqtt.connect(timeout=2)
        self.mqtt.sock = SmallReads(self.mqtt.sock)
        self.mqtt.subscribe(TOPIC + "/down")

    def hang_up(self):
        if self.mqtt and self.mqtt.sock:
            self.mqtt.sock.close()
        self.mqtt = None

    def attempt(self, action, *arguments):
        try:
            action(*arguments)
        except (OSError, IndexError, AssertionError, MQTTException):  # umqtt's ways to fail
            self.hang_up()


wifi = network.WLAN(network.STA_IF)
wifi.active(True)
wifi.connect(WIFI_NAME, WIFI_PASSWORD)
board = Board()
wearable = Wearable(board, boot=random.getrandbits(16))
before, tried_at = time.ticks_ms(), 0
while True:
    if board.mqtt and wearable.now - max(wearable.receipt_at, tried_at) > PATIENCE:
        board.hang_up()  # umqtt does not notice a dead connection
    if board.mqtt:
        board.attempt(board.mqtt.check_msg)
    # Connecting blocks, so leave time between tries for the button and the buzzer.
    elif wifi.isconnected() and wearable.now - tried_at > 5000:
        tried_at = wearable.now
        board.attempt(board.connect, wearable.hear)
    now = time.ticks_ms()
    wearable.tick(time.ticks_diff(now, before))
    before = now
    time.sleep_ms(1)
