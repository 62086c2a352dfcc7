"""The web server's own settings, on a real Gunicorn."""

import socket
import sys
import time

import pytest

from operations.launcher.ports import LOOPBACK, free_port, is_listening
from tests.servers import running_command, wait_for

#: The command with a limit of 2 s, around a page that reads its body and says how long it is.
#: A GET is answered with 40 MB, and the log says when its thread is free again.
SERVE = """
import django; django.setup()
from operations.management.commands import web
def long_answer(path):
    try:
        yield from [bytes(2**20)] * 40
    finally:
        print("done with", path, flush=True)
def page(environ, respond):
    body = environ["wsgi.input"].read()
    respond("200 OK", [])
    if environ["REQUEST_METHOD"] == "GET":
        return long_answer(environ["PATH_INFO"])
    return [b"read %d" % len(body)]
web.STALL_SECONDS, web._Gunicorn.load = 2, lambda _: page
web.Command().handle(host="127.0.0.1", workers=1)
"""


@pytest.fixture
def connections(tmp_path):
    """Two connections to a running server, each with the file that its answer is read from."""
    port = free_port()
    command, ready = [sys.executable, "-c", SERVE], lambda: is_listening(port)
    with (
        running_command("web", command, tmp_path, ready, ICTAL_WEB_PORT=str(port)),
        socket.create_connection((LOOPBACK, port), timeout=60) as first,
        socket.create_connection((LOOPBACK, port), timeout=60) as second,
        first.makefile("rb") as first_answer,
        second.makefile("rb") as second_answer,
    ):
        yield (first, first_answer), (second, second_answer)


@pytest.mark.slow
def test_a_slow_body_may_outlast_the_limit_and_a_stalled_one_is_given_up(connections):
    (stalled, given_up), (slow, answer) = connections
    head = b"POST / HTTP/1.0\r\nContent-Length: 30\r\n\r\n"
    stalled.sendall(head + b"x")
    slow.sendall(head)
    for _ in range(30):
        slow.sendall(b"x")
        time.sleep(0.1)
    assert answer.read().endswith(b"read 30") and b"read" not in given_up.read()


@pytest.mark.slow
def test_a_slow_reader_may_outlast_the_limit_and_a_stalled_one_is_given_up(connections, tmp_path):
    (stalled, given_up), (slow, answer) = connections
    stalled.sendall(b"GET /stalled HTTP/1.0\r\n\r\n")
    slow.sendall(b"GET /slow HTTP/1.0\r\n\r\n")
    received = 0
    while part := answer.read(2**20):
        received += part.count(0)
        time.sleep(0.1)
    wait_for(lambda: "done with /stalled" in (tmp_path / "web.log").read_text())
    assert given_up.read().count(0) < received == 40 * 2**20
    log = (tmp_path / "web.log").read_text()
    assert "was given up" in log and "Traceback" not in log
