"""A patient in the running stack, and a network that can be cut."""

import itertools
import select
import socket
import socketserver
import threading
from contextlib import suppress

import numpy as np
import psycopg

from biosignals.simulation import simulate
from ictal_client import Client, Samples
from tests.servers import wait_for

#: Enough of a device for a client that never gets through.
LOGIN = ("dtest", "secret", "ictal/v1/0/dtest")
_phones = itertools.count(100)


def still(seconds=5):
    return Samples([[0, 0, 1]] * round(25 * seconds), hz=25)


def seizure():
    """A minute of simulated motion in windows of 5 s, with a convulsion from 20 s on."""
    motion = simulate("tonic-clonic", 60, onset=20).signals["acc"].values
    return [Samples(rows, hz=25) for rows in np.split(motion, 12)]


class Enrolled:
    """A new patient and device, and what the stack's database holds of them."""

    def __init__(self, stack):
        self.stack = stack
        self.details = stack.enroll("Maker", f"Parent=+1303555{next(_phones):04d}")
        self.login = [self.details[key] for key in ("username", "password", "topic")]
        self.username, self.password, self.topic = self.login
        self.url = f"mqtt://127.0.0.1:{stack.mqtt_port}"

    def client(self, spool, url=None, **options):
        return Client(url or self.url, *self.login, spool=spool, **options)

    def query(self, statement, *values):
        ids = {key: self.details[key] for key in ("patient", "device")}
        with psycopg.connect(self.stack.database_url) as connection:
            cursor = connection.execute(statement.format(**ids), values)
            return cursor.fetchall() if cursor.description else None

    def starts(self):
        rows = self.query("SELECT start FROM devices_window WHERE device_id = {device} ORDER BY 1")
        return [start.timestamp() for (start,) in rows]

    def window_count(self, at_least):
        wait_for(lambda: len(self.starts()) >= at_least)
        return len(self.starts())

    def events(self):
        rows = self.query(
            "SELECT kind FROM devices_deviceevent WHERE device_id = {device} ORDER BY id"
        )
        return [kind for (kind,) in rows]

    def refusals(self):
        return self.query("SELECT reason FROM devices_refusal WHERE device_id = {device}")

    def first_alarm(self):
        """Seconds from the onset of the patient's only episode to its alarm."""
        statement = "SELECT alarm_at - onset FROM detection_episode WHERE patient_id = {patient}"
        [(delay,)] = wait_for(lambda: self.query(statement))
        return delay.total_seconds()


class Network(socketserver.ThreadingTCPServer):
    """A way to the broker that is "up", "down" (it hangs up) or "silent" (it swallows all)."""

    daemon_threads = True

    def __init__(self, broker_port, mode="up", tls=None):
        super().__init__(("127.0.0.1", 0), None)
        self.broker_port, self.mode, self.tls = broker_port, mode, tls
        self.url = f"mqtt{'s' if tls else ''}://127.0.0.1:{self.server_address[1]}"
        self.connections, self.sent = 0, bytearray()
        threading.Thread(target=self.serve_forever, args=(0.05,), daemon=True).start()

    def finish_request(self, device, _address):
        self.connections += 1
        with suppress(OSError), socket.create_connection(("127.0.0.1", self.broker_port)) as broker:
            device = self.tls.wrap_socket(device, server_side=True) if self.tls else device
            with device:
                self._carry(device, broker)

    def _carry(self, device, broker):
        while self.mode != "down":
            for source in select.select([device, broker], [], [], 0.05)[0]:
                if not (data := source.recv(65536)):
                    return
                if self.mode == "up":
                    self.sent += data if source is device else b""
                    (broker if source is device else device).sendall(data)

    def __exit__(self, *exception):
        self.mode = "down"
        self.shutdown()
        self.server_close()
