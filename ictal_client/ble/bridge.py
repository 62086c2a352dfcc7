"""Streaming the remembered devices to Ictal, through one client for each wearer."""

import asyncio
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from ictal_client.ble.connection import Connection, cancel_all
from ictal_client.ble.radio import Radio
from ictal_client.ble.remembered import Remembered, Wearer
from ictal_client.ble.windows import WearerWindows, Window
from ictal_client.client import Client
from ictal_client.osd.app_answer import ALARM, FAULT, NET_FAULT, OK, WARNING
from ictal_client.relay import local_detector

log = logging.getLogger(__name__)

#: A watch takes the states of OpenSeizureDetector's app. A PineTime shows them, and never vibrates.
_ALARM_STATES = {"warning": WARNING, "alarm": ALARM}
_TICK_SECONDS = 0.25
_RELOAD_SECONDS = 1.0
_RETRY_SECONDS = 10.0
#: Ictal closes a reported fault that is not repeated within two minutes.
_FAULT_SECONDS = 60.0


class Bridge:
    """Follows the file of remembered devices, so that a change needs no restart.

    ``on_tick`` is called every second, for a supervisor.
    """

    def __init__(
        self, remembered: Remembered, local_port: int, on_tick: Callable[[], None]
    ) -> None:
        self._remembered, self._local_port, self._on_tick = remembered, local_port, on_tick
        self._radio = Radio()
        self._running: dict[str, tuple[Wearer, asyncio.Task[None]]] = {}
        self._problem = ""

    async def run(self) -> None:
        """Work until cancelled."""
        try:
            while True:
                self._on_tick()
                await self._follow_the_file()
                await asyncio.sleep(_RELOAD_SECONDS)
        finally:
            await self._stop(list(self._running))

    async def _follow_the_file(self) -> None:
        try:
            wearers, self._problem = self._remembered.read(), ""
        except (ValueError, OSError) as error:
            if str(error) != self._problem:  # Those who are being watched go on being watched.
                log.error("%s", error)
            self._problem = str(error)
            return
        await self._stop(
            [name for name, (was, _) in self._running.items() if wearers.get(name) != was]
        )
        for name, wearer in wearers.items():
            if name not in self._running:
                self._running[name] = wearer, asyncio.create_task(self._serve(wearer))

    async def _stop(self, usernames: list[str]) -> None:
        await cancel_all([self._running.pop(username)[1] for username in usernames])

    async def _serve(self, wearer: Wearer) -> None:
        problem = ""
        while True:
            try:
                await _WearerStream(wearer, await self._opened(wearer), self._radio).run()
            except Exception as error:  # One wearer's trouble must not stop the others.
                if str(error) != problem:
                    log.error("%s cannot send: %s", wearer.login.username, error)
                problem = str(error)
            await asyncio.sleep(_RETRY_SECONDS)

    async def _opened(self, wearer: Wearer) -> Client:
        """Opening a large spool takes seconds. A client left open would keep it locked for good."""
        opening = asyncio.create_task(asyncio.to_thread(self._client, wearer))
        try:
            return await asyncio.shield(opening)
        except asyncio.CancelledError:
            with suppress(Exception):
                await asyncio.to_thread((await opening).close, 0)
            raise

    def _client(self, wearer: Wearer) -> Client:
        def on_watched(watched: bool) -> None:
            news = "Ictal is receiving." if watched else "NOBODY IS WATCHING."
            log.info("%s: %s", wearer.login.username, news)

        detector = None
        try:
            detector = local_detector() if wearer.detect else None
        except ValueError as error:  # Ictal's own detectors matter more than these.
            log.error("%s", error)
        return wearer.login.client(
            self._local_port,
            spool=self._remembered.folder,
            detector=detector,
            on_watched=on_watched,
        )


class _WearerStream:
    """One wearer's connections, and the client that their windows go to."""

    def __init__(self, wearer: Wearer, client: Client, radio: Radio) -> None:
        self._client, self._windows, self._faulted_at = client, WearerWindows(), -inf
        self._connections = [
            Connection(address, device.is_watch, radio, self._windows, self._status)
            for address, device in wearer.devices.items()
        ]

    async def run(self) -> None:
        """Work until cancelled, and then close the client."""
        tasks = [asyncio.create_task(connection.run()) for connection in self._connections]
        try:
            while True:
                await asyncio.sleep(_TICK_SECONDS)
                # The disk is left to a thread: packets are dated by when the event loop sees them.
                if windows := self._windows.take(time.monotonic()):
                    await asyncio.to_thread(self._send, windows)
                await self._report_unusable_devices()
        finally:
            await cancel_all(tasks)
            await asyncio.to_thread(self._finish, self._windows.take(time.monotonic(), True))

    def _send(self, windows: list[Window]) -> None:
        # Packets are timed on the monotonic clock, so that setting the date makes no false gap.
        offset = time.time() - time.monotonic()
        for start, signals, battery in windows:
            self._client.send(time=start + offset, battery=battery, location=None, **signals)

    def _finish(self, windows: list[Window]) -> None:
        try:
            self._send(windows)
        finally:
            self._client.close(timeout=2)

    async def _report_unusable_devices(self) -> None:
        reason = next((each.unusable for each in self._connections if each.unusable), "")
        # The spool never drops an event, so these must not pile up while Ictal is out of reach.
        reachable = self._client.watched or not self._client.pending
        if reason and reachable and time.monotonic() - self._faulted_at >= _FAULT_SECONDS:
            self._faulted_at = time.monotonic()
            await asyncio.to_thread(self._client.fault, reason)

    def _status(self) -> int:
        if self._client.state in _ALARM_STATES:
            return _ALARM_STATES[self._client.state]
        if not self._windows.has_motion(time.monotonic()):
            return FAULT
        return OK if self._client.watched else NET_FAULT
