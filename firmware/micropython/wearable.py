"""The wearable's logic, with no hardware calls. It needs no clock: Ictal dates the windows."""

import json

RATE, PER_WINDOW = 25, 5
STEP = 1000 // RATE
WINDOW = STEP * PER_WINDOW
HOLD = 500  # a knock during a seizure must not cancel it
PATIENCE = 45_000  # three receipts missed: nobody is watching
LAPSE = 60_000  # a state that nothing repeats is over
PACKET = 256


class Wearable:
    """`board` has read_motion, button_is_down, set_buzzer and publish. Times are milliseconds."""

    def __init__(self, board, boot):
        self.board, self.boot = board, boot
        self.now = self.sampled_at = self.receipt_at = self.state_at = self.released_at = 0
        self.state, self.handled = "ok", False
        self.seq, self.values = 0, []
        self.cancel_seq = self.cancels_left = self.cancel_due_at = 0

    def tick(self, elapsed):
        """Call as often as possible, with the time since the last call."""
        now = self.now = self.now + elapsed
        self._sample(now)
        self._watch_button(now)
        if now - self.state_at > LAPSE:
            self.state = "ok"
        warns = self.state == "warning" and now % 1000 < 250
        chirps = now - self.receipt_at > PATIENCE and now % 10_000 < 50
        self.board.set_buzzer(self.state == "alarm" or warns or chirps)

    def hear(self, payload):
        """Call with each message from `down`."""
        try:
            message = json.loads(payload)
        except ValueError:
            return
        if message["type"] == "receipt":
            self.receipt_at = self.now
        # A receipt that was on its way when the wearer cancelled still says "alarm".
        if message["type"] == "state" or (message["type"] == "receipt" and not self.cancels_left):
            self.state, self.state_at = message["state"], self.now

    def _sample(self, now):
        waited = now - self.sampled_at
        if waited < STEP:
            return
        if waited > STEP + WINDOW:  # after a stall, skipped numbers tell Ictal what is missing
            self.seq += (waited + len(self.values) * STEP) // WINDOW
            self.values, self.sampled_at = [], now - STEP
        self.sampled_at += STEP
        self.values.append(self.board.read_motion())
        if len(self.values) == PER_WINDOW:
            acc = {"hz": RATE, "unit": "counts", "values": self.values}
            self._send(self.seq, "signals", {"acc": acc})
            self.seq, self.values = self.seq + 1, []

    def _watch_button(self, now):
        if not self.board.button_is_down():
            self.released_at, self.handled = now, False
        elif not self.handled and now - self.released_at >= HOLD:
            self.handled = True  # once a press: a stuck button must not cancel for ever
            self.state = "ok"
            self.cancel_seq, self.cancels_left, self.cancel_due_at = self.seq, 10, now
            self.seq += 1
        # QoS 0 may lose it, so it goes ten times under one number, and counts once. Never later:
        # Ictal dates it on arrival, when it could call off another seizure.
        late = now - self.cancel_due_at
        if self.cancels_left and late >= 0:
            self.cancels_left -= 1
            self.cancel_due_at += 1000
            if late <= 1000:
                self._send(self.cancel_seq, "event", "cancel")

    def _send(self, seq, key, value):
        message = {"boot": self.boot, "seq": seq, key: value}
        self.board.publish(json.dumps(message).replace(" ", ""))


class SmallReads:
    """A socket that skips whatever is larger than a packet: `parameters` could fill the memory."""

    def __init__(self, socket):
        self.socket = socket

    def __getattr__(self, name):
        return getattr(self.socket, name)

    def read(self, size):
        if size <= PACKET:
            return self.socket.read(size)
        while size:
            part = self.socket.read(min(size, PACKET))
            if not part:
                raise OSError("the connection has closed")
            size -= len(part)
        return b""
