"""Running the bridge's coroutines in a test."""

import asyncio
from concurrent.futures import ThreadPoolExecutor


def run(coroutine):
    """Like `asyncio.run`, in another thread, since Playwright keeps a loop running in this one."""
    with ThreadPoolExecutor(1) as thread:
        return thread.submit(asyncio.run, asyncio.wait_for(coroutine, 90)).result()
