"""A home network of two hosts with no route out, made of network namespaces."""

import ctypes
import os
import subprocess
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

#: These are of the range that is reserved for examples.
SERVER, OTHER_HOST = "192.0.2.1", "192.0.2.2"
_CLONE_NEWNET = 0x40000000
_libc = ctypes.CDLL(None, use_errno=True)


@contextmanager
def offline_home():
    """Inside, this thread and whatever it starts are on the server's host.

    Yields the words to put before a command so that it runs on the other host.
    """
    with ExitStack() as cleanup:
        outside = cleanup.enter_context(Path("/proc/thread-self/ns/net").open())
        if _libc.unshare(_CLONE_NEWNET):
            pytest.skip(f"no network namespace can be made: {os.strerror(ctypes.get_errno())}")
        cleanup.callback(_libc.setns, outside.fileno(), _CLONE_NEWNET)
        # The other host lasts for as long as this process waits for its input to end.
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
        command = ["unshare", "--net", "sh", "-c", "echo; cat"]
        holder = cleanup.enter_context(subprocess.Popen(command, **pipes))
        holder.stdout.readline()
        on_other_host = ["nsenter", f"--net=/proc/{holder.pid}/ns/net"]
        _ip([], f"link add home type veth peer name home netns {holder.pid}")
        for host, address in (([], SERVER), (on_other_host, OTHER_HOST)):
            _ip(host, "link set lo up", f"address add {address}/24 dev home", "link set home up")
        yield on_other_host


def routes():
    """The destinations that this thread's host has a route to."""
    listed = subprocess.run(["ip", "route"], capture_output=True, text=True, check=True)
    return [line.split()[0] for line in listed.stdout.splitlines()]


def _ip(host, *commands):
    subprocess.run([*host, "ip", "-batch", "-"], input="\n".join(commands), text=True, check=True)
