"""The ``ble`` command. It imports bleak only when it runs, since that is an extra."""

import logging
import signal
import time
from argparse import ArgumentParser, BooleanOptionalAction
from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from pathlib import Path

from ictal_client.ble.remembered import Remembered, Wearer
from ictal_client.client import DEFAULT_SPOOL
from ictal_client.relay import (
    Login,
    Options,
    RelayCommand,
    add_login,
    local_detector,
    start_logging,
)

_LOGIN_FLAGS = ("credentials", "username", "password", "broker", "ca_file", "device", "detect")


class _Ble(RelayCommand):
    help = (
        "Stream Bluetooth LE watches, heart-rate straps and oximeters. With a login, it scans, "
        "adds that wearer's devices, and streams. Without one, it streams those that it remembers."
    )

    def add_arguments(self, parser: ArgumentParser) -> None:
        add = parser.add_argument
        add_login(parser)
        add(
            "--device",
            action="append",
            metavar="ADDRESS",
            help="a device of this wearer, by address or name; may be repeated (default: ask)",
        )
        add("--detect", action=BooleanOptionalAction, help="detect here too, with no network")
        only = parser.add_mutually_exclusive_group().add_argument
        only("--scan", action="store_true", help="only list the devices nearby")
        only("--list", action="store_true", help="only list the devices that are remembered")
        only("--forget", metavar="ADDRESS", help="stop using a device")
        only("--serve", action="store_true", help="for a service: never ask, and never end")

    def run(self, options: Options, local_port: int = 1883) -> None:
        if self.set_up(options, local_port):
            self.stream(options, local_port)

    def set_up(self, options: Options, local_port: int) -> bool:
        """Do what the flags ask before streaming, and say whether to go on and stream."""
        if not find_spec("bleak"):
            raise ValueError(
                "Bluetooth needs bleak, which is missing: "
                "install Ictal again with its extra, as ictal-client[ble] or ictal[ble]"
            )
        remembered = _remembered(options)
        adding = any(options[flag] is not None for flag in _LOGIN_FLAGS)
        if adding and any(options[flag] for flag in ("scan", "list", "forget", "serve")):
            raise ValueError("add devices with a command of its own: leave out the other flag")
        if options["list"]:
            _list(remembered)
        elif options["forget"] is not None:
            _forget(remembered, options["forget"])
        elif adding:
            _add(remembered, options, local_port)
            return True
        elif options["serve"] or (remembered.read() and not options["scan"]):
            return True
        else:
            _scan(remembered)
        return False

    def stream(
        self, options: Options, local_port: int, on_tick: Callable[[], None] = lambda: None
    ) -> None:
        """Run until SIGINT or SIGTERM, unless another bridge serves these devices."""
        start_logging()
        remembered = _remembered(options)
        while True:
            with remembered.claimed() as is_ours:
                if is_ours:
                    return _stream(remembered, local_port, on_tick)
            if not options["serve"]:
                return print("The bridge is already running, and follows any change by itself.")
            on_tick()
            time.sleep(1)


BLE = _Ble()


def _remembered(options: Options) -> Remembered:
    return Remembered(Path(options["spool"] or DEFAULT_SPOOL).expanduser())


def _owners(wearers: dict[str, Wearer]) -> dict[str, str]:
    return {address: name for name, wearer in wearers.items() for address in wearer.devices}


def _list(remembered: Remembered) -> None:
    for username, wearer in (wearers := remembered.read()).items():
        for address, device in wearer.devices.items():
            detects = ", and is analysed here too" if wearer.detect else ""
            where = wearer.login.broker or "this machine"
            print(f"{address}  {device.kind}, sends as {username} to {where}{detects}")
    if not wearers:
        print("No device is remembered.")


def _forget(remembered: Remembered, address: str) -> None:
    from ictal_client.ble.choosing import spelled

    remembered.forget(spelled(address))
    print(f"Forgot {spelled(address)}.")


def _scan(remembered: Remembered) -> None:
    from ictal_client.ble import choosing

    print("Scanning...", flush=True)
    if choosing.show(choosing.nearby(), _owners(remembered.read())):
        print("To use one, run this again with its wearer's --credentials FILE.")


def _add(remembered: Remembered, options: Options, local_port: int) -> None:
    from ictal_client.ble import choosing

    login, wearers = Login.of(options), remembered.read()
    login = _checked(login, wearers.get(login.username), local_port)
    if options["detect"]:
        local_detector()  # A missing extra is reported now, while someone is there to read it.
    # A device that is remembered is not disturbed, since it may be streaming.
    known = {a: d for wearer in wearers.values() for a, d in wearer.devices.items()}
    named = options["device"] or []
    addresses = [choosing.spelled(each) for each in named]
    if not named:
        print("Scanning...", flush=True)
        addresses = choosing.ask(choosing.show(choosing.nearby(), _owners(wearers)))
    elif new := [address for address in addresses if address not in known]:
        found = choosing.nearby(until=new)
        addresses = [
            address if address in known else choosing.address_of(each, found)
            for each, address in zip(named, addresses, strict=True)
        ]
    devices = {address: known.get(address) or choosing.identify(address) for address in addresses}
    wearer = remembered.add(login, options["detect"], devices)
    for address, device in devices.items():
        print(f"Remembered {address} ({device.kind}), which sends as {login.username}.")
    if not any(device.is_watch for device in wearer.devices.values()):
        print("None of these sends motion, so they cannot show a convulsion.")


def _checked(login: Login, before: Wearer | None, local_port: int) -> Login:
    """The whole login. A mistyped password must not take the place of one that works."""
    login = before.completed(login) if before else login
    try:
        # Asking would interrupt a bridge that is using this login, so one that is known is trusted.
        if not (before and before.login == login) and login.is_refused(local_port):
            raise ValueError(f"{login.url(local_port)} refuses this username or password")
    except OSError as error:
        print(f"The login could not be checked at {login.url(local_port)}: {error}")
    return login


def _stream(remembered: Remembered, local_port: int, on_tick: Callable[[], None]) -> None:
    import asyncio

    from ictal_client.ble.bridge import Bridge

    async def until_signalled() -> None:
        work = asyncio.create_task(Bridge(remembered, local_port, on_tick).run())

        def stop() -> None:
            if not work.cancelling():  # A second signal must not cut the clean-up short.
                work.cancel()

        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, stop)
        with suppress(asyncio.CancelledError):
            await work

    logging.getLogger(__name__).info("The Bluetooth bridge is running")
    asyncio.run(until_signalled())
