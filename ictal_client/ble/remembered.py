"""The file in which the bridge remembers its wearers' logins and devices."""

import fcntl
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from ictal_client.relay import Login

VERSION = 1


@dataclass(frozen=True)
class Device:
    kind: str
    is_watch: bool


@dataclass(frozen=True)
class Wearer:
    """One login to Ictal, and the devices that send under it, by address."""

    login: Login
    detect: bool = False
    devices: dict[str, Device] = field(default_factory=dict)

    def completed(self, login: Login) -> Login:
        """A login of this wearer's, with their broker unless it names another."""
        return login if login.broker else replace(self.login, password=login.password)


class Remembered:
    """The wearers, by username. The file exists only while there are any."""

    def __init__(self, folder: Path) -> None:
        self.folder, self.path = folder, folder / "bluetooth.json"

    def read(self) -> dict[str, Wearer]:
        try:
            content = json.loads(self.path.read_bytes())
            if content["version"] != VERSION:
                raise ValueError(f"this Ictal reads only version {VERSION}")
            wearers = [_wearer(entry) for entry in content["wearers"]]
        except FileNotFoundError:
            return {}
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
            raise ValueError(
                f"{self.path} cannot be read ({error}). Delete it, and add the devices again"
            ) from None
        return {wearer.login.username: wearer for wearer in wearers}

    def add(self, login: Login, detect: bool | None, devices: dict[str, Device]) -> Wearer:
        """Add to a wearer's devices, and renew their login. What is not given is kept."""
        with self._changing() as wearers:
            before = wearers.get(login.username, Wearer(login))
            login = before.completed(login)
            wearer = Wearer(
                login, before.detect if detect is None else detect, before.devices | devices
            )
            for address in devices:
                _refuse_if_taken(address, wearers, login.username)
            watches = [address for address, device in wearer.devices.items() if device.is_watch]
            if len(watches) > 1:
                # Their motion could not be told apart, so one on its charger would stand in for
                # the one on the wrist.
                raise ValueError(
                    f"{' and '.join(watches)} are both watches. Forget one with --forget, or add "
                    "another device for this patient in Ictal, and use its login for the second"
                )
            wearers[login.username] = wearer
        return wearer

    def forget(self, address: str) -> None:
        with self._changing() as wearers:
            if not any(address in wearer.devices for wearer in wearers.values()):
                raise ValueError(f"{address} is not remembered. See --list")
            for username, wearer in wearers.items():
                kept = {key: device for key, device in wearer.devices.items() if key != address}
                wearers[username] = replace(wearer, devices=kept)

    @contextmanager
    def claimed(self) -> Iterator[bool]:
        """Whether this process is the only bridge for these devices, until the block ends."""
        with self._locked("bluetooth.running", wait=False) as held:
            yield held

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Wearer]]:
        with self._locked("bluetooth.changing", wait=True):
            wearers = self.read()
            yield wearers
            if kept := [asdict(wearer) for wearer in wearers.values() if wearer.devices]:
                self._write(json.dumps({"version": VERSION, "wearers": kept}, indent=2))
            else:
                self.path.unlink(missing_ok=True)

    def _write(self, text: str) -> None:
        """Replace the file in one step. It holds passwords, so only its owner may read it."""
        draft = self.path.with_suffix(".new")
        with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.path)

    @contextmanager
    def _locked(self, name: str, wait: bool) -> Iterator[bool]:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (self.folder / name).open("a") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
                held = True
            except BlockingIOError:
                held = False
            yield held


def _wearer(entry: dict[str, Any]) -> Wearer:
    login = Login(**entry["login"])
    if not (login.username and all(isinstance(text, str) for text in asdict(login).values())):
        raise ValueError("a login is missing, or is not text")
    if not isinstance(entry["detect"], bool):
        raise ValueError("detect is neither true nor false")
    devices = {address: Device(**device) for address, device in entry["devices"].items()}
    return Wearer(login, entry["detect"], devices)


def _refuse_if_taken(address: str, wearers: dict[str, Wearer], username: str) -> None:
    for other, wearer in wearers.items():
        if other != username and address in wearer.devices:
            raise ValueError(f"{address} already sends as {other}. First use --forget {address}")
