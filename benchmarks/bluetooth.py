"""The Bluetooth bridge: python -m benchmarks.bluetooth {cost,links}.

`cost` runs it for one virtual PineTime under `ictal up`, and reads its CPU time and memory.
`links` passes simulated convulsions through its dating of packets, over simulated radio links.
"""

import argparse
import json
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.textbook import recording_of
from biosignals import LocalDetector, Recording
from biosignals.simulation.convulsion import random_convulsion
from tests.ictal_client.ble.bluez import BlueZ
from tests.ictal_client.ble.links import WATCHES, Link, dating_errors, missing_share, windows_of
from tests.ictal_client.ble.peripherals import PineTime, Strap
from tests.servers import wait_for
from tests.stack import RunningStack

SECONDS, CONVULSIONS, ONSET = 120, 200, 30.0


def cost() -> None:
    with (
        tempfile.TemporaryDirectory() as folder,
        RunningStack(Path(folder)) as stack,
        BlueZ(stack.bus_socket) as bluez,
    ):
        (login := Path(folder, "device.json")).write_text(json.dumps(stack.enroll("Ama")))
        watch, strap = bluez.add(PineTime()), bluez.add(Strap())
        cases = {"PineTime": [watch], "and a strap": [strap], "and --detect": [strap, "--detect"]}
        for case, (device, *flags) in cases.items():
            stack.run("ble", "--credentials", login, "--device", device.address, *flags)
            time.sleep(10)
            wait_for(lambda: watch.statuses[-1:] == [0])
            bridge = psutil.Process(stack.status().processes["ble"])
            bridge.cpu_percent()
            time.sleep(SECONDS)
            megabytes = bridge.memory_info().rss / 1e6
            print(f"{case}: {bridge.cpu_percent()}% of a core, {megabytes:.0f} MB")


def is_caught(recording: Recording, watch: str, link: Link, seed: int) -> bool:
    """A watch that sends too fast is taken to repeat samples, since its sensor runs at 25 Hz."""
    [signal], detector = recording.signals.values(), LocalDetector()
    values = signal.values.tolist()
    for window in windows_of(watch, link.arrivals(watch, recording.seconds - 1, seed)):
        samples = [None if at is None else values[int(at * 25 + 1e-6)] for at in window.samples]
        signals = {signal.name: {"hz": window.hz, "values": samples}}
        state, _ = detector.feed({"time": window.start, "signals": signals}) or ("ok", "")
        if state == "alarm" and window.start > ONSET:
            return True
    return False


def links() -> None:
    for watch in WATCHES:
        rng, name = np.random.default_rng(15), "acc_mag" if "magnitudes" in watch else "acc"
        recordings = [
            recording_of(random_convulsion(rng), signal=name, onset=ONSET, clip=4, seed=seed)
            for seed in range(CONVULSIONS)
        ]
        for loss in (0, 0.05, 0.2):
            hour = windows_of(watch, (link := Link(loss=loss)).arrivals(watch, 3600))
            caught = sum(is_caught(each, watch, link, n) for n, each in enumerate(recordings))
            print(
                f"{watch}, {loss:.0%} lost: {np.median([window.hz for window in hour]):g} Hz, "
                f"{missing_share(hour):.1%} missing, "
                f"99% within {np.percentile(np.abs(dating_errors(hour)), 99):.2f} s, "
                f"{caught} of {CONVULSIONS} caught"
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=["cost", "links"])
    {"cost": cost, "links": links}[parser.parse_args().part]()
