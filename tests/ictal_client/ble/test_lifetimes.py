"""What the bridge does when it is interrupted, or a device holds up the radio."""

import asyncio
import threading
from contextlib import asynccontextmanager, suppress

from ictal_client.ble import bridge, connection
from ictal_client.ble.remembered import Device, Remembered
from ictal_client.ble.windows import WearerWindows
from ictal_client.relay import Login
from ictal_client.spool import Spool
from tests.ictal_client.ble.support import run


def test_a_wearer_who_is_stopped_while_their_spool_opens_leaves_it_free(
    tmp_path, nowhere, monkeypatch
):
    began, may_finish, real = threading.Event(), threading.Event(), Login.client
    (remembered := Remembered(tmp_path)).add(
        Login("d", "p", nowhere), False, {"A": Device("", True)}
    )

    def slowly(*arguments, **options):
        client = real(*arguments, **options)
        began.set()
        may_finish.wait(60)
        return client

    async def stop_meanwhile():
        running = asyncio.create_task(bridge.Bridge(remembered, 1, lambda: None).run())
        await asyncio.to_thread(began.wait, 60)
        running.cancel()
        await asyncio.sleep(0.1)
        may_finish.set()
        with suppress(asyncio.CancelledError):
            await running

    monkeypatch.setattr(Login, "client", slowly)
    run(stop_meanwhile())
    Spool(tmp_path / "d", 2**20).close()  # This raises if the spool is still locked.
    assert began.is_set()


def test_a_strap_that_holds_up_the_radio_gives_way_and_a_watch_keeps_trying(monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.01)
    monkeypatch.setattr(connection, "_LONGEST_PAUSE", 0.01)
    attempts = []

    class Unanswered:
        @asynccontextmanager
        async def connected(self, address):
            attempts.append(address)
            yield await asyncio.wait_for(asyncio.Event().wait(), 0.02)

    async def try_both():
        both = [
            connection.Connection(name, name == "watch", Unanswered(), WearerWindows(), int)
            for name in ("strap", "watch")
        ]
        tasks = [asyncio.create_task(each.run()) for each in both]
        while attempts.count("watch") < 5:
            await asyncio.sleep(0.01)
        assert not any(task.done() for task in tasks)

    run(try_both())
    assert attempts.count("strap") == 1
