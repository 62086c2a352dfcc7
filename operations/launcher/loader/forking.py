"""Forks a process for each request, and makes it what an ordinary start would have made."""

import logging
import os
import socket
import sys
import time

from backend import cli
from core import sign_of_life
from operations.launcher import linux
from operations.launcher.loader import preloading
from operations.launcher.loader.request import GO, LOADED, Request
from operations.launcher.loader.snapshot import Snapshot
from operations.launcher.processes import python_command

log = logging.getLogger(__name__)


def serve() -> Request | None:
    """This returns a request in each new process, and None in the loader once it is not needed."""
    supervisor = os.getppid()
    with socket.socket(fileno=os.dup(0)) as channel:
        channel.send(LOADED)
        while request := Request.receive(channel):
            if not (go_between := os.fork()):
                _pass_to(supervisor, request)
                return request
            for file in request.files:
                os.close(file)
            os.waitpid(go_between, 0)
    return None


def _pass_to(supervisor: int, request: Request) -> None:
    """Fork again and end, so that the kernel gives the orphan to `ictal up`. Only that returns."""
    go_between = os.getpid()
    if os.fork():
        os._exit(0)
    while os.getppid() == go_between:
        time.sleep(0.001)
    os.setsid()
    linux.signal_at_parents_death(request.stop_signal)
    try:
        with socket.socket(fileno=request.reply) as reply:
            reply.send(b"%d" % os.getpid())
            is_wanted = os.getppid() == supervisor and reply.recv(32) == GO
    except OSError:
        is_wanted = False
    if not is_wanted:
        os._exit(0)


def run(request: Request, snapshot: Snapshot) -> int:
    """Run the request's command in this new process, and return its exit status."""
    _take_over_surroundings(request)
    if changed := snapshot.catch_up():
        log.warning(
            "%s has changed since `ictal up` started, and this process starts with the new. "
            "Restart Ictal, so that all of them do.",
            changed,
        )
        command = python_command("backend", *request.arguments)
        os.execv(command[0], command)
    preloading.after_fork()
    sys.argv[1:] = request.arguments
    linux.set_title(" ".join(["ictal", *request.arguments]))
    return cli.main()


def _take_over_surroundings(request: Request) -> None:
    for number, file in enumerate([os.open(os.devnull, os.O_RDWR), *request.outputs]):
        os.dup2(file, number)
        os.close(file)
    os.chdir(request.folder)
    os.environ.update(request.env)
    if request.life_pipe is not None:
        os.set_inheritable(request.life_pipe, True)
        os.environ[sign_of_life.VARIABLE] = str(request.life_pipe)
