"""Runs the MicroPython logic, under MicroPython or CPython, in the manner of arduino/bench.cpp."""

import sys

sys.path.insert(0, sys.argv[1])
from wearable import Wearable


class Board:
    xyz, button, buzzing = (0, 0, 0), 0, False

    def read_motion(self):
        return self.xyz if any(self.xyz) else None

    def button_is_down(self):
        return self.button

    def set_buzzer(self, on):
        self.buzzing = on

    def publish(self, message):
        print(message)


board = Board()
wearable = Wearable(board, 65535)
while line := sys.stdin.readline():
    elapsed = 0
    if line[0] == "{":
        wearable.hear(line)
    else:
        elapsed, x, y, z, board.button = map(int, line.split())
        board.xyz = (x, y, z)
    wearable.tick(elapsed)
    print(int(board.buzzing))
    sys.stdout.flush()
