"""Keeps the speed of Python code from depending on how deeply it happens to be called.

CPython holds its frames in blocks of 16 kB. A call that does not fit gets a new block from the
operating system, which is given back when the call returns. A loop that runs at the edge of a block
pays for that on every turn, and a page can then take twice as long.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

T = TypeVar("T")


def with_room(function: Callable[..., T], *arguments: Any) -> T:
    """Call a function with 250 kB of room for the frames below it."""
    return function(*arguments)


# A block's size is doubled until the frame fits. A frame of just over 256 kB therefore gets 512 kB.
with_room.__code__ = with_room.__code__.replace(co_stacksize=33_000)


def middleware(get_response: Callable[..., T]) -> Callable[..., T]:
    """Give each request that room."""
    return partial(with_room, get_response)
