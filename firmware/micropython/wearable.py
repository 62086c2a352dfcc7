"""The wearable's logic, with no hardware calls. It needs no clock: Ictal dates the windows."""

import json

RATE, PER_WINDOW = 25, 5
STEP = 1000 // RATE
WINDOW = STEP * PER_WINDOW
HOLD = 500  # a knock during a seizure must not cancel it
PATIENCE = 45_000  # three receipts missed: nobody is watching
LAPSE = 60_000  # a state that nothing repeats is over
CHIRP, CHIRP_EVERY = 50, 10_000
PACKET = 256


class Wearable:
    """`board` has read_motion, button_is_down, set_buzzer and publish. Times are milliseconds."""

    def __init__(self, board, boot):
        self.board, self.boot = board, boot
        self.now = self.sampled_at = self.receipt_at = self.state_at = self.released_at = 0
        self.state, self.handled, self.chirped_at = "ok", False, 0
        self.seq, self.values = 0, []
        self.cancel_seq = self.cancels_left = self.cancel_due_at = 0

    def tick(self, elapsed):
        """Call as often as possible, with the time since the last call."""
        now = self.now = self.now + elapsed
        self._sample(now)
        if elapsed > WINDOW:  # nothing saw the button in a stall, so it may only have been knocked
            self.released_at = now
        self._watch_button(now)
        if now - self.state_at > LAPSE:
            self.state = "ok"
        warns = self.state == "warning" and now % 1000 < 250
        # A chirp that falls due in a stall comes late, and is not skipped.
        unwatched = now - self.receipt_at > PATIENCE
        if unwatched and now - self.chirped_at >= CHIRP_EVERY:
            self.chirped_at = now
        chirps = unwatched and now - self.chirped_at < CHIRP
        self.board.set_buzzer(self.state == "alarm" or warns or chirps)

    def is_pressing(self):
        """Whether the button is down, and has yet to be held for long enough."""
        return not self.handled and self.board.button_is_down()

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


class WaitingSocket:
    """A socket that never blocks. It calls `wait` instead, which raises OSError to give up.

    umqtt makes its socket block after each look for a message, and so clears any timeout.
    """

    def __init__(self, socket, wait):
        self.socket, self.wait, self.blocking = socket, wait, True
        socket.setblocking(False)

    def setblocking(self, blocking):
        self.blocking = blocking

    def close(self):
        self.socket.close()

    def read(self, size):
        data = b""
        while len(data) < size:
            part = self.socket.read(size - len(data))
            if part == b"":
                raise OSError("the connection has closed")
            if part:
                data += part
            elif self.blocking:
                self.wait()
            else:
                return data or None
        return data

    def write(self, data, size=None):
        data = (data.encode() if isinstance(data, str) else data)[:size]
        while data:
            data = data[self.socket.write(data) or 0 :]
            if data:
                self.wait()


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
