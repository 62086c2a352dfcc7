"""Keeping one device connected for ever: its packets go in, and the wearer's status goes out."""

import asyncio
import logging
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from math import inf
from time import monotonic

from ictal_client.ble import kinds
from ictal_client.ble.profile import BadPacket, Profile, Source, Unusable
from ictal_client.ble.radio import CONNECT_SECONDS, FAILURES, Peripheral, Radio, explain
from ictal_client.ble.windows import WearerWindows

log = logging.getLogger(__name__)

_FIRST_PAUSE, _LONGEST_PAUSE = 0.5, 4.0
#: A device that cannot be used is left alone for longer, to spare its battery. So is a strap that
#: does not answer, since no watch can connect while the radio waits for it.
_LONG_PAUSE = 60.0
#: A PineTime shows a fault by itself after about 29 s without a status.
_STATUS_SECONDS = 5.0
_POLL_SECONDS = 300.0
_TICK_SECONDS = 0.5
_REPORT_SECONDS = 600.0


async def cancel_all(tasks: list[asyncio.Task[None]]) -> None:
    """Cancel tasks, and wait until each has cleaned up."""
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)


class Connection:
    """``status()`` gives the byte that a watch is to show."""

    def __init__(
        self,
        address: str,
        is_watch: bool,
        radio: Radio,
        windows: WearerWindows,
        status: Callable[[], int],
    ) -> None:
        self._is_watch = is_watch
        self._address, self._radio, self._windows, self._status = address, radio, windows, status
        #: How many packets have made no sense.
        self.skipped = 0
        #: Why the device cannot be used as it is set up, if that was so at the last attempt.
        self.unusable = ""
        self._problem, self._reported_at = "", -inf
        #: When each characteristic last gave a packet that made sense.
        self._heard_at: dict[str, float] = {}

    async def run(self) -> None:
        pause = _FIRST_PAUSE
        while True:
            self.unusable, began = "", monotonic()
            self._heard_at.clear()
            try:
                async with self._radio.connected(self._address) as peripheral:
                    await self._stream(peripheral, await kinds.identify(peripheral))
            except Unusable as error:
                self.unusable = str(error)
                self._report(f"cannot be used: {error}")
            except FAILURES as error:
                self._report(f"is not connected: {explain(error)}. Ictal keeps trying")
            except Exception as error:  # This task must outlive any fault, or nobody is watched.
                self._report(f"is not connected: {error!r}. Ictal keeps trying")
            self._windows.forget(self._address)
            pause = _FIRST_PAUSE if self._heard_at else min(2 * pause, _LONGEST_PAUSE)
            held_up = not self._heard_at and monotonic() - began >= CONNECT_SECONDS
            gives_way = self.unusable or (held_up and not self._is_watch)
            await asyncio.sleep(_LONG_PAUSE if gives_way else pause)

    async def _stream(self, peripheral: Peripheral, profile: Profile) -> None:
        """Work until the connection ends, which is always by an exception."""
        main = profile.sources[0]
        await peripheral.subscribe(main.uuid, partial(self._receive, profile, main))
        log.info("%s (%s) is connected", self._address, profile.kind)
        self._problem, began = "", monotonic()
        # A battery that is slow to answer must not hold up the status, or the watch for silence.
        chores = [asyncio.create_task(self._listen_to_the_rest(peripheral, profile))]
        if profile.status:
            chores.append(asyncio.create_task(self._write_status(peripheral, profile.status)))
        try:
            while monotonic() - self._heard_at.get(main.uuid, began) < main.silence:
                with suppress(TimeoutError):
                    async with asyncio.timeout(2 * _TICK_SECONDS):
                        await peripheral.gone.wait()
                if peripheral.gone.is_set():
                    raise ConnectionError("the connection was lost")
            raise ConnectionError(f"it sent nothing usable for {main.silence:g} s")
        finally:
            await cancel_all(chores)

    async def _listen_to_the_rest(self, peripheral: Peripheral, profile: Profile) -> None:
        """A pulse or battery that the device refuses, as before pairing, costs only itself."""
        for source in profile.sources[1:]:
            try:
                await peripheral.subscribe(source.uuid, partial(self._receive, profile, source))
            except FAILURES as error:
                if not source.is_read:
                    log.warning("%s refuses %s: %s", self._address, source.uuid, explain(error))
        to_read = [source for source in profile.sources if source.is_read]
        while to_read:
            for source in to_read:
                with suppress(*FAILURES):
                    self._receive(profile, source, await peripheral.read(source.uuid))
            # Reading again would make a value that has gone stale look fresh.
            to_read = [source for source in to_read if source.lasts == inf]
            await asyncio.sleep(_POLL_SECONDS)

    async def _write_status(self, peripheral: Peripheral, uuid: str) -> None:
        shown, written_at = None, -inf
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            status = self._status()
            if status != shown or monotonic() - written_at >= _STATUS_SECONDS:
                # The motion matters more than the display, so a failure is only tried again.
                with suppress(*FAILURES):
                    await peripheral.write(uuid, bytes([status]))
                    shown, written_at = status, monotonic()

    def _receive(self, profile: Profile, source: Source, packet: bytes) -> None:
        now = monotonic()
        try:
            readings = source.decode(packet)
        except BadPacket as error:
            self.skipped += 1
            if now - self._reported_at >= _REPORT_SECONDS:
                self._reported_at = now
                log.warning("%s: packets skipped: %d (%s)", self._address, self.skipped, error)
            return
        if packet:  # A PineTime whose sensor has died goes on sending empty packets.
            self._heard_at[source.uuid] = now
        self._windows.add(self._address, readings, now, source.lasts, profile)

    def _report(self, problem: str) -> None:
        if problem != self._problem:
            skipped = f" (packets skipped so far: {self.skipped})" if self.skipped else ""
            log.warning("%s %s%s", self._address, problem, skipped)
        self._problem = problem
